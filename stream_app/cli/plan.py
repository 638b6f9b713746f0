"""Gives the expected error of a count, or the layout and epsilon that reach a wanted error.

examples:
  korsketch plan --size 300000 --epsilon 1 --streams 2
  korsketch plan --size 5000 --error 5% --kind occupancy
"""

import argparse
import re
import textwrap
from contextlib import suppress

from korsketch import KorsketchError, plan
from korsketch.internal import KINDS

from . import options


def count(text: str) -> float:
    return float(re.sub(r",(?=[0-9]{3}\b)", "", text))


def _share(text: str) -> float:
    with suppress(ValueError):
        if 0 < (share := float(text[:-1]) / 100 if text.endswith("%") else float(text)) < 1:
            return share
    raise argparse.ArgumentTypeError("write it like 5% or 0.05")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--size", type=count, required=True, metavar="N", help="distinct ids in a window's union")
    parser.add_argument("--epsilon", type=float, metavar="E", help="the privacy cost of a window of one stream")
    parser.add_argument("--error", type=_share, help="the wanted RMS error, such as 5%%")
    parser.add_argument("--streams", type=int, default=1, metavar="N", help="releases merged; default: 1")
    parser.add_argument("--snapshots", type=int, default=1, metavar="N", help="in each window; default: 1")
    parser.add_argument("--kind", choices=KINDS, default="presampled", help="default: %(default)s")
    options.add_layout(parser, "buckets", "levels")


def run(arguments: argparse.Namespace) -> None:
    size, layout = arguments.size, options.layout_of(arguments)
    case = {"streams": arguments.streams, "snapshots": arguments.snapshots, "kind": arguments.kind}
    found = plan(size, epsilon=arguments.epsilon, error=arguments.error, layout=layout, **case)
    print(f"kind = {arguments.kind}, buckets = {found.layout.buckets}, levels = {found.layout.levels}", end=", ")
    print(f"epsilon = {found.epsilon:g}")
    what = f"{size:,.0f} ids" + (f" in the union of {arguments.streams} streams" if arguments.streams > 1 else "")
    print(f"Expected RMS error at {what}: {found.error:.1%}. The 95% interval is about twice that each way.")
    if found.error > 0.005:
        with suppress(KorsketchError):
            better = plan(size, epsilon=found.epsilon, error=min(found.error * 0.75, 1), **case)
            print(f"With {better.layout.buckets} buckets it would be {better.error:.1%}.")
    for warning in found.warnings:
        print(textwrap.fill(f"Warning: {warning}", 100))
