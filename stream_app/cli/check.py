"""Checks the file and the cluster as a worker would, changes nothing, and prints each stream's privacy cost.

It tries each stream on its topic's latest events, and warns of what looks wrong. Of an alliance's file, it prints the
fingerprint and the promise.

example: korsketch check configs/minimal.toml
"""

import argparse
import logging
from collections import defaultdict
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from korsketch import KorsketchError

from ..config.alliances import is_alliance, load_alliance
from ..config.load import load_config
from ..config.model import ROLES, Config
from ..stages.agreements.history import StreamHistory
from ..stages.agreements.registration import planned, release_problem
from ..stages.agreements.rounds import check_keys
from ..stages.startup.registrar import Registrar, budget_doubts
from ..stages.trial.recent import try_streams
from ..windows.times import now
from .common import options
from .common.accounts import Accounts, describe_alliance


@dataclass
class _Findings:
    logged: dict[str, StreamHistory] = field(default_factory=dict)
    notes: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # by stream
    cluster: list[str] = field(default_factory=list)

    @property
    def has_warnings(self) -> bool:
        return any(line.startswith("warning:") for lines in (self.cluster, *self.notes.values()) for line in lines)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument("--offline", action="store_true", help="check the file alone")
    parser.add_argument("--strict", action="store_true", help="fail if there is any warning, for scripts")


def run(arguments: argparse.Namespace) -> None:
    if is_alliance(arguments.config):
        terms = load_alliance(Path(arguments.config))[0]
        return _print([f"partners: {', '.join(terms.keys)}", *describe_alliance(terms, 1)])
    config, found = load_config(arguments.config), _Findings()
    try:
        check_keys(config)
        verdict = _check_files(config) if arguments.offline else _check_cluster(config, found)
    finally:  # the costs are worth knowing even when the cluster is not ready
        histories = planned(config, found.logged, now())
        accounts = Accounts(config, histories)
        for name, text, *_ in budget_doubts(config, histories) if arguments.offline else ():
            found.notes[name].append(f"warning: streams.{name}: {text}")
        for name, stream in config.streams.items():
            _print(accounts.of_stream(stream) + found.notes[name])
        for name in config.merges:
            _print(accounts.of_merge(name) + found.notes[name])
        for line in found.cluster:
            print(line)
    if arguments.strict and found.has_warnings:
        raise KorsketchError("there are warnings above; mend their causes, or leave out --strict")
    print(verdict)


def _print(lines: list[str]) -> None:
    for number, line in enumerate(lines):
        print(line if number == 0 or line.startswith("warning:") else f"  {line}")


def _check_files(config: Config) -> str:
    for name, stream in config.streams.items():
        if problem := release_problem(stream):
            raise KorsketchError(f"streams.{name}: {problem}")
    return "The file is good."


def _check_cluster(config: Config, found: _Findings) -> str:
    from ..kafka.cluster import Cluster
    from ..kafka.log import KafkaLog
    from ..kafka.topics import absent_inputs, no_input, prepare_topics

    with closing(Cluster(config.connection)) as cluster:
        if absent := absent_inputs(config, cluster.describe(config.input_topics)):
            raise no_input(absent)
        missing, notes, risks = prepare_topics(cluster, config, ROLES if config.streams else ["merge"], trial=True)
        found.cluster = notes + [f"warning: {risk}" for risk in risks]
        log = KafkaLog(cluster)
        registrar = Registrar(log, config, is_dry=True)
        found.logged = registrar.histories
        for doubt in registrar.check():
            found.notes[doubt.stream].append(f"warning: streams.{doubt.stream}: {doubt.text}")
        for notice in registrar.rehearse():
            found.notes[notice.stream].append(
                notice.text if notice.level == logging.INFO else f"warning: {notice.text}"
            )
        for name, lines in try_streams(log, config, registrar.histories).items():
            found.notes[name][:0] = lines
    doubted, good = "A worker would run, but see the warnings above.", "The file and the cluster are good."
    verdict = doubted if found.has_warnings else good
    return verdict + (f" A worker will create {', '.join(missing)}." if missing else "")
