"""Runs a configuration's streams and merges on files, by the worker's own stages, with no Kafka and no Java.

Each row is an event, as `send` would send it. Rows may come in any order, and none is late. A file goes to every topic,
unless it is given as TOPIC=PATH. Each stream needs time and start, and end or --until.

Without --db, each run spends epsilon again. Standard output is safe to publish; standard error is for you alone.

example: korsketch batch configs/retention.toml flights.csv.zip --null NA
"""

import argparse
import logging
import sys
from datetime import date, datetime

import msgspec

from korsketch import KorsketchError

from ..config.load import load_config
from ..config.model import Config, Stream
from ..records.estimates import Figure, read_figure
from ..records.sketches import Span
from ..stages.agreements.doubts import budget_doubts, file_doubts
from ..stages.agreements.registration import release_problem
from ..stages.local import LocalPipeline
from ..stages.runs import Run
from ..stages.trial.files import FileTrial, why_not_on_files
from ..windows.calendar import midnight
from ..windows.times import DAY, LAST_TIME, SECOND, now
from .common import options
from .common.feeding import Feeds, feeds_of, rows_of, warnings_logged
from .common.findings import Findings
from .common.printing import TIME_HEADER, figure_line, header, label, time_columns

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    options.add_files(parser)
    parser.add_argument("--json", action="store_true", help="print the records of the estimates topic, one a line")
    parser.add_argument("--strict", action="store_true", help="stop at any warning, and publish nothing")
    options.add_database(parser, "keep the figures there, and never noise a window twice")
    parser.add_argument(
        "--until", type=_moment, metavar="TIME", help="publish the windows that end by this date or time"
    )


def _moment(text: str) -> date:
    try:
        found = (date if len(text) == 10 else datetime).fromisoformat(text)
        if 1970 < found.year < 5000 and (not isinstance(found, datetime) or found.tzinfo):
            return found
    except ValueError:
        pass
    raise argparse.ArgumentTypeError("give a date such as 2026-03-02, or a time such as 2026-03-02T06:00:00Z")


def _until(stream: Stream, given: date | None) -> int:
    """A date is its midnight in the stream's calendar, as for `end`."""
    if isinstance(given, datetime):
        return int(given.timestamp()) * SECOND
    return LAST_TIME if given is None else midnight(given, stream.windows.calendar or "UTC")


def run(arguments: argparse.Namespace) -> None:
    config = load_config(arguments.config, uses_kafka=False)
    _check(config, arguments)
    feeds = feeds_of(config, arguments)
    untils = {name: _until(stream, arguments.until) for name, stream in config.all_streams.items()}
    if arguments.db is None:
        plan = Run(config, {}, untils, None)
        log.warning("Each run spends every stream's epsilon again, unless --db keeps the account")
        values = _count(config, plan, feeds, arguments.strict, is_kept=False)
    else:
        plan, values = _run_in_account(config, untils, feeds, arguments)
    found = sorted(map(read_figure, values), key=lambda pair: (pair[1].as_of, pair[0].name))
    _tell_of_small_groups(config, plan, found)
    _print(config, found, arguments.json)


def _run_in_account(
    config: Config, untils: dict[str, int], feeds: Feeds, arguments: argparse.Namespace
) -> tuple[Run, list[bytes]]:
    from ..database.account import Account
    from ..database.connection import Database

    with (database := Database(arguments.db)).writing("batch") as connection:
        account = Account(connection, config)
        account.check_names(logged := account.histories())
        plan = Run(config, logged, untils, now())
        if not logged:
            log.warning("This begins a new account in %s; if you meant another, epsilon is spent again", database.name)
        has_news = not all(stretch.is_empty for stretch in plan.stretches.values())
        releases = _count(config, plan, feeds, arguments.strict, is_kept=True) if has_news else []
        account.add(*plan.kept(releases))
        values = account.records(untils)
    if not has_news:
        log.warning(
            "No window is new. The next must end by --until, and be past its grace; see `korsketch status --db`"
        )
    return plan, values


def _refusal(stream: Stream, has_until: bool) -> str | None:
    matching = stream.matching
    if stream.membership:
        return "a second run would share again under the same masks; leave it out, or use `korsketch sketch --alliance`"
    if not stream.source.time.path or stream.start is None or (stream.end is None and not has_until):
        return (
            "on files a stream needs time, start and end (or --until), since what is published must not follow from "
            "the rows"
        )
    if matching and matching.stream:
        return "match_stream needs the sketches topic; use match_file"
    return why_not_on_files(stream) or release_problem(stream)


def _check(config: Config, arguments: argparse.Namespace) -> None:
    path = arguments.config
    if not config.streams:
        raise KorsketchError(f"{path}: there is nothing to count; add a [streams.NAME] table")
    for name, stream in config.streams.items():
        if problem := _refusal(stream, arguments.until is not None):
            raise KorsketchError(f"{path}: streams.{name}: {problem}")
    for name, members in config.merges.items():
        if strangers := [each for each in members if each not in config.streams or name in config.alliances]:
            raise KorsketchError(f"{path}: merges.{name}: {strangers[0]} is not counted from these files; leave it out")


def _count(config: Config, plan: Run, feeds: Feeds, is_strict: bool, is_kept: bool) -> list[bytes]:
    """The estimates, or if they are to be kept the releases."""
    complete_at = plan.end + max(stream.grace for stream in config.all_streams.values()) + DAY
    pipeline = LocalPipeline(plan.unlimited(), 0, plan.bounds(), merges=not is_kept)
    trial = FileTrial(config, {name: stretch.needs for name, stretch in plan.stretches.items()}, is_kept)
    with warnings_logged() as warnings:
        pipeline.begin_backlog(complete_at)
        for topic, file, lines, rows in rows_of(config, feeds):
            trial.take(topic, file, lines, rows, pipeline.load(topic, lines, rows))
        pipeline.end_backlog()
        _report_rows(config, plan, pipeline, trial)
        if is_kept:
            trial.check_edges()
        values = [] if is_strict and warnings else pipeline.advance(complete_at)
        _report_counts(pipeline)
    if is_strict and warnings:
        raise KorsketchError("there are warnings above, so nothing is published; mend them, or leave out --strict")
    return values


def _report_rows(config: Config, plan: Run, pipeline: LocalPipeline, trial: FileTrial) -> None:
    found = Findings(config)
    found.doubt([*file_doubts(config), *budget_doubts(config, plan.histories)])
    for name, lines in trial.lines().items():
        found.notes[name] += lines
        counts = {each: pipeline.outcomes[name, each] for each in ("counted", "filtered", "rejected", "outside")}
        shown = ", ".join(f"{count:,} {each}" for each, count in counts.items() if count or each == "counted")
        print(
            f"streams.{name}: {shown}",
            *(line for line in lines if line.startswith("streams.")),
            sep="\n",
            file=sys.stderr,
        )
        if not counts["counted"] and not counts["rejected"] and not plan.stretches[name].is_empty:
            found.notes[name].append(
                f"warning: streams.{name}: no row was counted; check its filters, groups, start and end"
            )
    if found.warnings:
        log.warning("%s", "\n".join(found.warnings))


def _report_counts(pipeline: LocalPipeline) -> None:
    if warnings := list(filter(None, (past.warning(name) for name, past in pipeline.worst_past.items()))):
        log.warning("%s", "\n".join(f"warning: {each}" for each in warnings))
    if stopped := pipeline.stopped():
        log.warning("warning: these have no figure for some windows, as they passed max_ids: %s", ", ".join(stopped))


def _tell_of_small_groups(config: Config, plan: Run, found: list[tuple[Figure, Span]]) -> None:
    for name in (name for name, stream in config.streams.items() if stream.source.discovers):
        schedule, _, after, through, _ = plan.stretches[name]
        windows = schedule.number(through + 1) - schedule.number(after + 1)
        if empty := windows - len({span for figure, span in found if figure.name == name and span.as_of > after}):
            log.warning(
                "streams.%s: no group was large enough to publish in %d of %d windows; list groups, or raise epsilon",
                *(name, empty, windows),
            )


def _print(config: Config, found: list[tuple[Figure, Span]], as_json: bool) -> None:
    zones = {name: each.windows.calendar for name in config.public_names for each in config.streams_behind(name)}
    width = max((len(label(figure)) for figure, _ in found), default=0)
    print(end="" if as_json else f"{TIME_HEADER}{header(width)}\n")
    for figure, span in found:
        line = time_columns(figure, span, zones.get(figure.name)) + figure_line(figure, width)
        print(msgspec.json.encode(figure).decode() if as_json else line)
