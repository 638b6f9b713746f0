"""Checks the file and the cluster as a worker would, changes nothing, and prints each stream's privacy cost.

It tries each stream on its topic's latest events, and warns of what looks wrong. Given files, it tries the streams on
those, as `batch` would read them, and needs no Kafka. Of an alliance's file, it prints the fingerprint and the promise.

example: korsketch check configs/minimal.toml
"""

import argparse
import logging
from contextlib import closing
from pathlib import Path

from korsketch import KorsketchError

from ..config.load import load_config
from ..config.model import ROLES, Config
from ..settings.alliances import is_alliance, load_alliance
from ..stages.agreements.doubts import Doubt, budget_doubts, file_doubts
from ..stages.agreements.history import StreamHistory
from ..stages.agreements.life import lives
from ..stages.agreements.promise import check_promise
from ..stages.agreements.registration import planned, release_problem
from ..stages.agreements.rounds import check_keys
from ..stages.agreements.standing import events_of
from ..stages.startup.registrar import Registrar
from ..stages.trial.files import FileTrial, why_not_on_files
from ..stages.trial.recent import try_streams
from ..windows.times import LAST_TIME, now
from .common import options
from .common.accounts import Accounts, describe_alliance
from .common.feeding import feeds_of, rows_of, warnings_logged
from .common.findings import Findings
from .common.totals import totals

Logged = dict[str, StreamHistory]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    options.add_files(parser, nargs="*")
    parser.add_argument("--offline", action="store_true", help="check the file alone")
    parser.add_argument("--strict", action="store_true", help="fail if there is any warning, for scripts")


def run(arguments: argparse.Namespace) -> None:
    if is_alliance(arguments.config):
        terms = load_alliance(Path(arguments.config))[0]
        return print(f"partners: {', '.join(terms.keys)}", *describe_alliance(terms, 1), sep="\n  ")
    config = load_config(arguments.config, uses_kafka=not arguments.files)
    check_keys(config)
    found, logged, verdict = Findings(config), Logged(), None
    found.doubt(file_doubts(config))
    try:
        if arguments.files:
            verdict = _check_files(config, found, arguments)
        else:
            verdict = _check_alone(config, found) if arguments.offline else _check_cluster(config, found, logged)
    finally:  # the costs are worth knowing even when the cluster is not ready
        histories = planned(config, logged, now())
        each_life = lives(config, histories)
        print(*found.lines(Accounts(config, histories, each_life).of_all()), sep="\n")
        if verdict and not (arguments.strict and found.warnings):
            print(verdict)
        if each_life:
            print(*totals(config, each_life), sep="\n")
    if arguments.strict and found.warnings:
        raise KorsketchError("there are warnings above; mend their causes, or leave out --strict")


def _check_alone(config: Config, found: Findings) -> str:
    histories = planned(config, {}, now())
    found.doubt(budget_doubts(config, histories))
    for name, stream in config.streams.items():
        if problem := release_problem(stream):
            raise KorsketchError(f"streams.{name}: {problem}")
    check_promise(config, histories)
    return "The file is good."


def _check_files(config: Config, found: Findings, arguments: argparse.Namespace) -> str:
    _check_alone(config, found)
    if not config.streams:
        raise KorsketchError(f"{arguments.config}: there is nothing to try; add a [streams.NAME] table")
    needs = {}
    for name, stream in config.streams.items():
        if problem := why_not_on_files(stream):
            raise KorsketchError(f"{arguments.config}: streams.{name}: {problem}")
        if stream.start is not None and stream.source.time.path:
            schedule = stream.schedule(0)
            needs[name] = range(
                schedule.origin, min(stream.end, stream.last_snapshot(schedule)) if stream.end else LAST_TIME
            )
    trial = FileTrial(config, needs)
    with warnings_logged() as warnings:
        for some in rows_of(config, feeds_of(config, arguments)):
            trial.take(*some)
    if warnings:
        found.general.append("warning: reading the files gave the warnings on standard error")
    for name, lines in trial.lines().items():
        found.notes[name][:0] = lines
    return (
        "The files can be read, but see the warnings above." if found.warnings else "The file and its input are good."
    )


def _check_cluster(config: Config, found: Findings, logged: Logged) -> str:
    from ..kafka.cluster import Cluster
    from ..kafka.log import KafkaLog
    from ..kafka.topics import absent_inputs, no_input, prepare_topics

    with closing(Cluster(config.connection)) as cluster:
        if absent := absent_inputs(config, cluster.describe(config.input_topics)):
            raise no_input(absent)
        missing, notes, risks = prepare_topics(cluster, config, ROLES if config.streams else ["merge"], trial=True)
        found.general = notes + [f"warning: {risk}" for risk in risks]
        registrar = Registrar(log := KafkaLog(cluster), config, is_dry=True)
        try:
            _rehearse(config, registrar, found)
        finally:
            logged |= registrar.histories
        for name, lines in try_streams(log, config, registrar.histories).items():
            found.notes[name][:0] = lines
    doubted, good = "A worker would run, but see the warnings above.", "The file and the cluster are good."
    verdict = doubted if found.warnings else good
    return verdict + (f" A worker will create {', '.join(missing)}." if missing else "")


def _rehearse(config: Config, registrar: Registrar, found: Findings) -> None:
    found.doubt(registrar.check())
    for name, life in lives(config, registrar.planned()).items():
        if life.stream:
            found.notes[name] += events_of(life)
        elif registrar.holds_ids(name):
            text = (
                f"the file has dropped it, and it still holds ids; put it back, or run `korsketch remove CONFIG {name}`"
            )
            found.doubt([Doubt(name, text)])
    for name, text, level in registrar.rehearse():
        found.notes[name].append(text if level == logging.INFO else f"warning: {text}")
