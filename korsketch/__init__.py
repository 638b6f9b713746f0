"""Differentially private distinct counts that merge.

The names in `__all__` are the public interface. The modules behind them are not.
"""

from .alliances.keys import PartnerKey
from .alliances.share import Share
from .alliances.terms import Alliance
from .errors import KorsketchError
from .estimators.answers import Estimate, Overlap
from .exact.counter import ExactSketch
from .layout import Layout
from .merging import overlap, union
from .planning import Plan, plan
from .release import Release
from .sketches import OccupancySketch, PresampledSketch, SetSketch, VectorSketch

__all__ = [
    "Alliance",
    "Estimate",
    "ExactSketch",
    "KorsketchError",
    "Layout",
    "OccupancySketch",
    "Overlap",
    "PartnerKey",
    "Plan",
    "PresampledSketch",
    "Release",
    "SetSketch",
    "Share",
    "VectorSketch",
    "overlap",
    "plan",
    "union",
]
