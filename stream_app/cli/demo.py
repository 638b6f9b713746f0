"""Runs the whole pipeline on generated traffic, and prints its estimates beside the truth.

It starts a local Kafka and a real worker, and removes both when it ends. Without Java or Maven it runs the
same stages in one process.
"""

import argparse
from contextlib import closing, suppress

from msgspec import UNSET
from msgspec.structs import replace

from korsketch import KorsketchError

from ..config.load import parse_config
from ..demo.traffic import CAMPAIGN, COUNT, EPSILON, EXACT, TOPICS, WINDOW, Traffic, configuration
from ..records.estimates import Figure, read_figure
from ..records.sketches import Span
from ..windows.times import SECOND, now
from .common import options
from .common.printing import figure_line, header

_RUNNING = {COUNT: "a count at epsilon 1", CAMPAIGN: "two vectors"}
_RUNNING_SHOWN_EVERY = 4 * SECOND
_FIGURES_A_WINDOW = 20  # two sketches, five figures of their merge, five of each running one, and three exact ones
_PATIENCE = 180 * SECOND
_LAST_WORDS = f"""
web and app publish sketches at epsilon {EPSILON}, which anyone can merge. {COUNT} publishes a count, which no one can,
and which is far closer. So choose a count for your own figure, and a sketch to merge with others.
{CAMPAIGN} is the same union as reach, from two vectors, which stay close while the window runs.
visitors and countries are exact counts, off by a few ids: new and returning users, and discovered groups.
About 19 intervals in 20 hold the truth. For a live dashboard, run the demo with --follow."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--follow", action="store_true", help="keep going, with the dashboard, until Ctrl-C")
    options.add_dashboard_port(parser)


def run(arguments: argparse.Namespace) -> None:
    from ..demo.pipelines import start_pipeline
    from .common.serving import start_dashboard

    began = now() - now() % WINDOW
    traffic = Traffic(began - WINDOW * (9 if arguments.follow else 3))
    history, windows = None, dict[int, list[tuple[Figure, Span]]]()
    with suppress(KeyboardInterrupt), closing(start_pipeline(traffic)) as pipeline:
        if arguments.follow:
            history = start_dashboard(parse_config(configuration()), "127.0.0.1", arguments.port)
        deadline = now() + _PATIENCE
        for values in pipeline:
            if history:
                history.take(values, "live")
            elif now() > deadline:
                raise KorsketchError("no estimates came within three minutes; check that the machine is not overloaded")
            for figure, span in map(read_figure, values):
                if _is_shown(figure, span) and span.window_end > began - 3 * WINDOW:
                    windows.setdefault(span.window_end, []).append((figure, span))
            for end in sorted(end for end, found in windows.items() if len(found) == _FIGURES_A_WINDOW):
                _print_window(windows.pop(end), traffic)
                if end >= began and not history:
                    print(_LAST_WORDS)
                    return


def _is_shown(figure: Figure, span: Span) -> bool:
    if figure.name in _RUNNING:
        return figure.quantity in ("distinct", "union") and span.as_of % _RUNNING_SHOWN_EVERY == 0
    if figure.name in EXACT:
        return figure.quantity in ("new", "returning") or figure.group == "DE"
    return figure.is_final and figure.name in (*TOPICS, "reach")


def _print_window(found: list[tuple[Figure, Span]], traffic: Traffic) -> None:
    print(f"\nThe window from {found[0][0].window_start} to {found[0][0].window_end}")
    print(f"{header(13):<68}{'truth':>7}")
    for figure, span in sorted(found, key=lambda each: (each[0].name in EXACT, _RUNNING.get(each[0].name, ""))):
        line = f"{figure_line(replace(figure, warning=UNSET), 13):<68}{traffic.truth(figure, span):>7,}"
        if what := _RUNNING.get(figure.name):
            line += f"  {what}, after {(span.as_of - span.window_start) // SECOND} s"
        print(line, flush=True)
