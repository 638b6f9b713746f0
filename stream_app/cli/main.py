"""The `korsketch` command. It imports only the command that was asked for, so that `--help` is quick."""

import argparse
import io
import os
import signal
import sys
from importlib import import_module
from typing import NoReturn

from .common.tuning import tune_process

COMMANDS = {
    "demo": "run the whole pipeline on generated traffic, with estimates beside the truth",
    "worker": "run the ingest, snapshot and merge roles, or those named",
    "check": "check a configuration on its cluster or on files, and print each stream's privacy cost",
    "status": "print where each stream stands, and the epsilon spent",
    "remove": "end streams that the file no longer has, and delete their private state",
    "tail": "print estimates as they arrive",
    "dashboard": "serve a live page over the estimates topic",
    "plan": "give the expected error, or the layout and epsilon that reach a wanted error",
    "count": "print a private count of the distinct ids in files",
    "batch": "run a configuration's streams and merges on files, with no Kafka",
    "sketch": "make a release, or an alliance's share, from files of ids",
    "keygen": "make a partner's key for an alliance",
    "estimate": "print the figures of one or more releases",
    "broker": "run a local Apache Kafka on loopback, until it is stopped",
    "send": "send the rows of files to a topic, as JSON events",
}


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> NoReturn:
        from importlib.metadata import version

        from korsketch import KorsketchError
        from korsketch.internal import kernel

        try:
            print(f"korsketch {version('korsketch')}\nreader: {kernel.describe()}")
        except KorsketchError as error:
            sys.exit(f"korsketch: {error}")
        parser.exit()


def _parser(asked: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="korsketch",
        description="Private distinct counts of Kafka streams, and of their unions.",
        epilog="Start with `korsketch demo`. Each command has its own --help.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version, and which reader is in use")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        if name == asked:
            module = import_module(f".{name}", __package__)
            command.description = module.__doc__
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def main() -> None:
    # Being told to stop unwinds like Ctrl-C, so that child processes and temporary files go too.
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and not (name == "SIGHUP" and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN):
            signal.signal(getattr(signal, name), signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name need not fit the terminal's encoding
    tune_process()
    try:
        _run(_arguments(sys.argv[1:] or ["--help"]))
    except KeyboardInterrupt:
        sys.exit(130)


def _arguments(words: list[str]) -> argparse.Namespace:
    """Files may come after a flag too, which argparse allows only before a command's first flag."""
    arguments, rest = (parser := _parser(words[0])).parse_known_args(words)
    if rest and (not hasattr(arguments, "files") or any(word.startswith("-") and word != "-" for word in rest)):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if rest:
        arguments.files += rest
    return arguments


def _run(arguments: argparse.Namespace) -> None:
    from korsketch import KorsketchError

    from .common.logs import set_up_logs

    set_up_logs(getattr(arguments, "log_level", None))
    if getattr(arguments, "json", False) and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors=sys.stdout.errors)  # JSON is UTF-8 in any locale
    try:
        arguments.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # as in `korsketch tail | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KorsketchError as error:
        sys.exit(f"korsketch: {error}")
    except OSError as error:
        sys.exit(f"korsketch: {error.filename or 'error'}: {error.strerror or error}; check the path and its rights")
