"""Checks the file and the cluster as a worker would, changes nothing, and prints each stream's privacy cost.

It warns of a stream that would count none of its topic's latest events.

example: korsketch check configs/minimal.toml
"""

import argparse
from contextlib import closing
from functools import partial

from korsketch import plan

from ..config.load import load_config
from ..config.model import ROLES, Config, Stream
from ..windows.schedule import Schedule
from ..windows.times import DAY, LAST_TIME, format_duration, now, rfc3339
from . import options

_SIZES = (1000, 100_000)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument("--offline", action="store_true", help="check the file alone")


def run(arguments: argparse.Namespace) -> None:
    config, schedules = load_config(arguments.config), dict[str, Schedule]()
    try:
        verdict = "The file is good." if arguments.offline else _check_cluster(config, schedules)
    finally:  # the costs are worth knowing even when the cluster is not ready
        for name, stream in config.streams.items():
            print("\n  ".join(_describe(stream, schedules.get(name))))
        for name, streams in config.merges.items():
            print(f"merge {name}: {', '.join(streams)}; merging costs no more privacy")
            for stream_name in streams:
                if stream_name not in config.streams:
                    print(f"  {stream_name} is not in this file; someone must publish it to {config.topics.sketches}")
    print(verdict)


def _check_cluster(config: Config, schedules: dict[str, Schedule]) -> str:
    from ..kafka.cluster import Cluster
    from ..kafka.recent_events import doubts
    from ..kafka.registrations import check_new, find_registrations
    from ..kafka.topics import check_topics

    with closing(Cluster(config.connection)) as cluster:
        missing = check_topics(cluster, config, ROLES if config.streams else ["merge"])
        if config.topics.shards not in missing:
            schedules |= {name: first.schedule for name, first in find_registrations(cluster, config).items()}
        check_new(cluster, config, [s for name, s in config.streams.items() if name not in schedules], missing)
        warnings = "".join(f"Warning: {doubt}\n" for doubt in doubts(cluster, config))
    return f"{warnings}The file and the cluster are good." + (
        f" A worker will create {', '.join(missing)}." if missing else ""
    )


def _describe(stream: Stream, deployed: Schedule | None) -> list[str]:
    schedule = deployed or stream.schedule(now())
    supposing = "" if deployed or stream.start is not None else ", if it is first deployed now"
    cost = f"epsilon {stream.epsilon:g} for each {format_duration(stream.window)} window"
    if schedule.snapshots > 1:
        cost += f", shared by {schedule.snapshots} snapshots"
    if stream.window < DAY:
        cost += f"; {stream.epsilon * DAY / stream.window:g} a day for an id that is in every window"
    expected = partial(
        plan,
        epsilon=stream.epsilon,
        snapshots=schedule.snapshots,
        kind=stream.scheme.kind.name,
        layout=stream.scheme.layout,
    )
    errors = [f"{expected(size).error:.1%} at {size:,} ids" for size in _SIZES]
    lines = [
        f"stream {stream.name}: {stream.scheme.kind}, from the topic {stream.topic}",
        cost,
        f"expected error: {', '.join(errors)}",
        f"first window: {rfc3339(schedule.origin)}{supposing}",
    ]
    if (spent := stream.budget_spent_at(schedule)) < LAST_TIME:
        lines.append(f"the budget of {stream.budget:g} is spent, and publication stops, at {rfc3339(spent)}{supposing}")
    if (last := stream.last_snapshot(schedule)) < spent:
        lines.append(f"the last window ends at {rfc3339(last)}")
    return lines
