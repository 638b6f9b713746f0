"""Gives the expected error of a count, or the layout and epsilon that reach a wanted error.

examples:
  korsketch plan --size 300000 --epsilon 1 --streams 2
  korsketch plan --size 5000 --error 5% --kind occupancy
  korsketch plan --size 1000 --epsilon 1 --publish count --snapshots 24
  korsketch plan --size 300000 --epsilon 1 --publish share --streams 20
  korsketch plan --size 5000 --epsilon 1 --publish match --partner-size 200000 --kind occupancy
"""

import argparse
import re
import textwrap
from contextlib import suppress

from korsketch import KorsketchError, plan
from korsketch.internal import KINDS, PUBLISH_CHOICES, checks

from .common import options
from .common.accounts import promise


def count(text: str) -> float:
    return float(re.sub(r",(?=[0-9]{3}\b)", "", text))


def _fraction(text: str) -> float:
    with suppress(ValueError):
        if 0 < (fraction := float(text[:-1]) / 100 if text.endswith("%") else float(text)) < 1:
            return fraction
    raise argparse.ArgumentTypeError("write it like 5% or 0.05")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--size", type=count, required=True, metavar="N", help="distinct ids in a window's union")
    parser.add_argument("--epsilon", type=float, metavar="E", help="the privacy cost of a window of one stream")
    parser.add_argument("--error", type=_fraction, help="the wanted RMS error, such as 5%%")
    parser.add_argument("--streams", type=int, default=1, metavar="N", help="or partners, merged; default: 1")
    parser.add_argument("--snapshots", type=int, default=1, metavar="N", help="in each window; default: 1")
    parser.add_argument("--publish", choices=PUBLISH_CHOICES, default="sketch", help="default: %(default)s")
    parser.add_argument("--kind", choices=KINDS, default="presampled", help="of a sketch; default: %(default)s")
    parser.add_argument("--honest", type=int, metavar="H", help="partners who keep their secrets; default: a majority")
    parser.add_argument("--partner-size", type=count, metavar="N", help="distinct ids in the release of a match")
    options.add_layout(parser, "buckets", "levels")


def run(arguments: argparse.Namespace) -> None:
    size, layout, publish, streams = arguments.size, options.layout_of(arguments), arguments.publish, arguments.streams
    if arguments.honest is not None and publish != "share":
        raise KorsketchError("--honest is for an alliance; add --publish share, with the partners in --streams")
    if (publish == "match") != (arguments.partner_size is not None):
        raise KorsketchError("a match needs the size of the release's set; pass --publish match with --partner-size")
    case = {
        name: getattr(arguments, name) for name in ("streams", "snapshots", "kind", "publish", "honest", "partner_size")
    }
    found = plan(size, epsilon=arguments.epsilon, error=arguments.error, layout=layout, **case)
    print(f"kind = {arguments.kind}" if publish == "sketch" else f"publish = {publish}", end=", ")
    print(f"buckets = {found.layout.buckets}, levels = {found.layout.levels}, epsilon = {found.epsilon:g}")
    what = f"{size:,.0f} ids" + (f" in the union of {streams} streams" if streams > 1 else "")
    error = f"{found.error:.2%}" if publish == "count" else f"{found.error:.1%}"
    if publish == "match":
        what += f", of their intersection with a release ({arguments.kind}) of {arguments.partner_size:,.0f}"
        error = f"{found.error * size:,.0f} ids, or {error} of yours"
    print(f"Expected RMS error at {what}: {error}. The 95% interval is about twice that each way.")
    if publish == "match" and size <= arguments.partner_size:
        print("Your set is not the larger, so they should release, and you match.")
    if publish == "share":
        for line in promise(found.epsilon, arguments.snapshots, checks.honest(arguments.honest, streams), streams):
            print(f"{line.capitalize()}.")
    if found.error > 0.005:
        with suppress(KorsketchError):
            better = plan(size, epsilon=found.epsilon, error=min(found.error * 0.75, 1), **case)
            print(f"With {better.layout.buckets} buckets it would be {better.error:.1%}.")
    for warning in found.warnings:
        print(textwrap.fill(f"Warning: {warning}", 100))
