"""Gives the expected error of a count, or the layout and epsilon that reach a wanted error.

It also names the kind and the layout with the least error.

examples:
  korsketch plan --size 300000 --epsilon 1 --streams 2
  korsketch plan --size 300000 --epsilon 1 --streams 2 --snapshots 30 --kind vector
  korsketch plan --size 5000 --error 5% --kind occupancy
  korsketch plan --size 1000 --epsilon 1 --publish count --snapshots 24
  korsketch plan --size 300000 --epsilon 1 --publish share --streams 20
  korsketch plan --size 5000 --epsilon 1 --publish match --partner-size 200000 --kind occupancy
"""

import argparse
import math
import re
import textwrap
from contextlib import suppress

from korsketch import KorsketchError, Plan, plan
from korsketch.internal import KIND_CHOICES, PUBLISH_CHOICES, checks

from .common import options
from .common.accounts import promise

_WORTH_A_CHANGE = 0.95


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
    parser.add_argument("--kind", choices=KIND_CHOICES, default="presampled", help="of a sketch; default: %(default)s")
    parser.add_argument("--honest", type=int, metavar="H", help="partners who keep their secrets; default: a majority")
    parser.add_argument("--partner-size", type=count, metavar="N", help="distinct ids in the release of a match")
    options.add_layout(parser, "buckets", "levels")


def run(arguments: argparse.Namespace) -> None:
    size, layout, publish, streams = arguments.size, options.layout_of(arguments), arguments.publish, arguments.streams
    if arguments.honest is not None and publish != "share":
        raise KorsketchError("--honest is for an alliance; add --publish share, with the partners in --streams")
    if (publish == "match") != (arguments.partner_size is not None):
        raise KorsketchError("a match needs the size of the release's set; pass --publish match with --partner-size")
    if arguments.kind == "vector" and arguments.levels is not None:
        raise KorsketchError("a vector has no levels; leave out --levels")
    case = {
        name: getattr(arguments, name) for name in ("streams", "snapshots", "kind", "publish", "honest", "partner_size")
    }
    found = plan(size, epsilon=arguments.epsilon, error=arguments.error, layout=layout, **case)
    print(f"{_settings(found, publish)}, epsilon = {found.epsilon:g}")
    what = f"{size:,.0f} ids" + (f" in the union of {streams} streams" if streams > 1 else "")
    if publish == "match":
        what += f", of their intersection with a release ({found.kind}) of {arguments.partner_size:,.0f}"
    print(
        f"Expected RMS error at {what}: {_error(found, publish, size)}. The 95% interval is about twice that each way."
    )
    if found.record_bytes:
        print(f"A {'share' if publish == 'share' else 'release'} takes about {_record_size(found)}.")
    if publish == "match" and size <= arguments.partner_size:
        print("Your set is not the larger, so they should release, and you match.")
    if publish == "share":
        for line in promise(found.epsilon, arguments.snapshots, checks.honest(arguments.honest, streams), streams):
            print(f"{line.capitalize()}.")
    case["kind"] = "best"
    best = plan(size, epsilon=found.epsilon, **case)
    if best.error < found.error * _WORTH_A_CHANGE:
        record = f", in a record of about {_record_size(best)}" if best.record_bytes else ""
        theirs = f", and their release of kind = {best.kind}" if publish == "match" else ""
        print(f"The least error is with {_settings(best, publish)}{theirs}: {_error(best, publish, size)}{record}.")
    for warning in found.warnings:
        print(textwrap.fill(f"Warning: {warning}", 100))


def _settings(found: Plan, publish: str) -> str:
    way = f"kind = {found.kind}" if publish == "sketch" else f"publish = {publish}"
    levels = "" if found.kind == "vector" else f", levels = {found.layout.levels}"
    return f"{way}, buckets = {found.layout.buckets}{levels}"


def _error(found: Plan, publish: str, size: float) -> str:
    def shown(error: float) -> str:
        if publish == "match":
            return f"{error * size:,.0f} ids, or {error:.1%} of yours"
        return f"{error:.2%}" if publish == "count" or found.kind == "vector" else f"{error:.1%}"

    error, last = shown(found.error), shown(found.final_error)
    return error if error == last else f"{error} while it runs, and {last} at the end"


def _record_size(found: Plan) -> str:
    return f"{math.ceil(found.record_bytes / 1000):,} kB"
