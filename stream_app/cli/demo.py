"""Runs the whole pipeline on generated traffic, and prints its estimates beside the truth.

It starts a local Kafka and a real worker, and removes both when it ends. Without Java or Maven it runs the
same stages in one process.
"""

import argparse
from contextlib import closing, suppress

from korsketch import KorsketchError

from ..config.load import parse_config
from ..demo.traffic import EPSILON, WINDOW, Traffic, configuration
from ..stages.figures import Figure, read_figure
from ..stages.public import Span
from ..windows.times import SECOND, now
from . import options
from .printing import figure_line, header

_FIGURES_A_SNAPSHOT = 7  # two streams, and five of their merge
_PATIENCE = 180 * SECOND


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--follow", action="store_true", help="keep going, with the dashboard, until Ctrl-C")
    options.add_dashboard_port(parser)


def run(arguments: argparse.Namespace) -> None:
    from ..demo.pipelines import start_pipeline
    from .serving import start_dashboard

    began = now() - now() % WINDOW
    traffic = Traffic(began - WINDOW * (9 if arguments.follow else 3))
    history, snapshots = None, dict[Span, list[Figure]]()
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
                if figure.is_final and span.as_of > began - 3 * WINDOW:
                    snapshots.setdefault(span, []).append(figure)
            for span in sorted(span for span, found in snapshots.items() if len(found) == _FIGURES_A_SNAPSHOT):
                _print_window(span, snapshots.pop(span), traffic)
                if span.as_of >= began and not history:
                    print(
                        "\nAbout 19 intervals in 20 hold the truth. For a live dashboard, run the demo with --follow."
                    )
                    return


def _print_window(span: Span, figures: list[Figure], traffic: Traffic) -> None:
    print(f"\nThe window from {figures[0].window_start} to {figures[0].window_end}, at epsilon {EPSILON} a stream")
    print(f"{header(5):<60}{'truth':>7}")
    for figure in figures:
        print(f"{figure_line(figure, 5):<60}{traffic.truth(figure, span):>7,}", flush=True)
