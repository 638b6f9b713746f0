"""Runs a configuration's streams and merges on files, by the worker's own stages, with no Kafka and no Java.

Each row is an event, as `send` would send it. Rows may come in any order, and none is late. A file goes to every topic,
unless it is given as TOPIC=PATH. Each stream needs time, start and end.

Each run spends epsilon again. Standard output is safe to publish; standard error is for you alone.

example: korsketch batch configs/retention.toml flights.csv.zip --null NA
"""

import argparse
import logging
import os
import sys
from collections import defaultdict

import msgspec

from korsketch import KorsketchError

from ..config.load import load_config
from ..config.model import Config, Stream
from ..inputs.file_events import read_events
from ..inputs.files.model import File
from ..records.estimates import read_figure
from ..stages.agreements.registration import check_backfill, planned, release_problem
from ..stages.local import LocalPipeline
from ..windows.times import DAY
from .common import options
from .common.printing import TIME_HEADER, figure_line, header, label, time_columns

log = logging.getLogger(__name__)
_LINE_BITS = 40  # of a row's offset; its file's number is above them


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    options.add_files(parser)
    parser.add_argument("--json", action="store_true", help="print the records of the estimates topic, one a line")


def run(arguments: argparse.Namespace) -> None:
    config = load_config(arguments.config, uses_kafka=False)
    complete_at, files = _checked_end(config, arguments.config), _topics_by_file(config, arguments)
    log.warning("Each run spends every stream's epsilon again, also beside a worker that publishes the same windows")
    pipeline = LocalPipeline(config, 0)
    pipeline.begin_backlog(complete_at)
    numbers = {file.name: number << _LINE_BITS for number, (file, _) in enumerate(files)}
    for topics, some in _grouped(files).items():
        sources = [each.source for each in config.streams.values() if set(each.topics) & set(topics)]
        for file, lines, rows in read_events(some, sources):
            for topic in topics:
                pipeline.load(topic, lines + numbers[file.name], rows)
    pipeline.end_backlog()
    found = sorted(map(read_figure, pipeline.advance(complete_at)), key=lambda pair: (pair[1].as_of, pair[0].name))
    _report(config, pipeline, [file for file, _ in files])
    zones = {name: each.windows.calendar for name in config.public_names for each in config.streams_behind(name)}
    width = max((len(label(figure)) for figure, _ in found), default=0)
    print(end="" if arguments.json else f"{TIME_HEADER}{header(width)}\n")
    for figure, span in found:
        line = time_columns(figure, span, zones.get(figure.name)) + figure_line(figure, width)
        print(msgspec.json.encode(figure).decode() if arguments.json else line)


def _refusal(stream: Stream) -> str | None:
    source, matching = stream.source, stream.matching
    if stream.membership:
        return "a second run would share again under the same masks; leave it out, or use `korsketch sketch --alliance`"
    if not source.time.path or stream.start is None or stream.end is None:
        return "on files a stream needs time, start and end, since what is published must not follow from the rows"
    if source.format != "json" or source.id.place != "field" or source.where_header:
        return 'a row is read as JSON, with no key and no headers; use format = "json", and an id in a field'
    if matching and matching.stream:
        return "match_stream needs the sketches topic; use match_file"
    return release_problem(stream)


def _checked_end(config: Config, path: str) -> int:
    """A time by which every window is complete."""
    if not config.streams:
        raise KorsketchError(f"{path}: there is nothing to count; add a [streams.NAME] table")
    for name, stream in config.streams.items():
        if problem := _refusal(stream):
            raise KorsketchError(f"{path}: streams.{name}: {problem}")
    for name, members in config.merges.items():
        if strangers := [each for each in members if each not in config.streams or name in config.alliances]:
            raise KorsketchError(f"{path}: merges.{name}: {strangers[0]} is not counted from these files; leave it out")
    histories, streams = planned(config, {}, 0), list(config.all_streams.values())
    end = max(stream.last_snapshot(histories[stream.name].schedule) + stream.grace for stream in streams) + DAY
    check_backfill(streams, histories, end)
    return end


def _topics_by_file(config: Config, arguments: argparse.Namespace) -> list[tuple[File, tuple[str, ...]]]:
    found: list[tuple[File, tuple[str, ...]]] = []
    for given in arguments.files:
        topic, sign, path = given.partition("=")
        if sign and topic in config.input_topics:
            found += [(file, (topic,)) for file in options.files_of(arguments, [path])]
        elif sign and os.path.exists(path) and not os.path.exists(given):
            raise KorsketchError(f"no stream reads the topic {topic}; name one of {', '.join(config.input_topics)}")
        else:
            found += [(file, tuple(config.input_topics)) for file in options.files_of(arguments, [given])]
    if unfed := set(config.input_topics).difference(*(topics for _, topics in found)):
        raise KorsketchError(
            f"no file goes to the topic {min(unfed)}, so it would count as empty; add {min(unfed)}=PATH"
        )
    return found


def _grouped(files: list[tuple[File, tuple[str, ...]]]) -> dict[tuple[str, ...], list[File]]:
    found = defaultdict(list)
    for file, topics in files:
        found[topics].append(file)
    return found


def _report(config: Config, pipeline: LocalPipeline, files: list[File]) -> None:
    for name in config.streams:
        counts = {each: pipeline.outcomes[name, each] for each in ("counted", "filtered", "rejected", "outside")}
        shown = ", ".join(f"{count:,} {each}" for each, count in counts.items() if count or each == "counted")
        print(f"streams.{name}: {shown}", file=sys.stderr)
        if (past := pipeline.worst_past.get(name)) and (warning := past.warning(name)):
            log.warning("warning: %s", warning)
        if not counts["counted"] and not counts["rejected"]:
            log.warning("warning: streams.%s: no row was counted; check its filters, groups, start and end", name)
    for (name, reason), count in pipeline.reasons.items():
        number, line = (
            divmod(pipeline.rejected[reason].offset, 2**_LINE_BITS) if reason in pipeline.rejected else (0, 0)
        )
        where = f", such as line {line} of {files[number].name}" if line else ""
        log.warning("warning: streams.%s: %s rows are rejected%s: %s", name, f"{count:,}", where, reason)
    if stopped := pipeline.stopped():
        log.warning("warning: these have no figure for some windows, as they passed max_ids: %s", ", ".join(stopped))
