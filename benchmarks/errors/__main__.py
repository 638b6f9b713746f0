"""`make bench-accuracy`: prints tables, redraws the plot, and fails if a target is missed."""

import argparse
import sys
from pathlib import Path

from matplotlib import pyplot

from benchmarks.errors import alliances, campaigns, counts, matches, releases
from benchmarks.errors.common import RIVAL, missed
from korsketch.kinds import KINDS

PLOT = Path(__file__).parents[2] / "docs" / "accuracy.png"


def draw(by_size: dict, by_partners: dict) -> None:
    figure, panels = pyplot.subplot_mosaic("abe;cde", figsize=(12, 6), width_ratios=(1, 1, 1.5), layout="constrained")
    rival = {"color": "black", "linestyle": "--"}
    for key, epsilon in zip("abcd", releases.EPSILONS, strict=True):
        for kind in (*KINDS, RIVAL):
            errors = [100 * by_size[kind, epsilon, size] for size in releases.SIZES]
            panels[key].loglog(releases.SIZES, errors, label=kind, **rival if kind == RIVAL else {"marker": "o"})
        panels[key].set(title=f"Two releases, ε = {epsilon:g}", xlabel="ids in the union", ylim=(0.3, 130))
    for (method, errors), colour in zip(by_partners.items(), ("C3", "C4", "C1", "black"), strict=True):
        style = rival if method == RIVAL else {"marker": "o", "color": colour}
        panels["e"].loglog(list(errors), [100 * error for error in errors.values()], label=method, **style)
    panels["e"].set(title="A union of 300,000, ε = 1", xlabel="partners")
    panels["e"].set_xticks(alliances.PARTNERS, labels=map(str, alliances.PARTNERS))
    panels["e"].set_yticks([1, 2, 5, 10, 20, 50])
    panels["e"].minorticks_off()
    for key, panel in panels.items():
        panel.yaxis.set_major_formatter("{x:g}%")
        panel.set_ylabel("RMS error of the union" if key in "ac" else "")
        panel.grid(alpha=0.3)
    panels["b"].legend()
    panels["e"].legend()
    figure.savefig(PLOT, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200, help="of a case of releases; counts and alliances take more")
    parser.add_argument("--only", choices=("counts", "merges", "matches", "campaigns"))
    arguments = parser.parse_args()
    if arguments.only in (None, "counts"):
        counts.measure(5 * arguments.runs)
    if arguments.only in (None, "matches"):
        matches.measure(3 * arguments.runs)
    if arguments.only in (None, "campaigns"):
        campaigns.measure(arguments.runs)
    if arguments.only in (None, "merges"):
        by_partners = alliances.measure(arguments.runs)
        draw(releases.measure(arguments.runs), by_partners)
    sys.exit("Missed: " + "; ".join(missed) if missed else 0)
