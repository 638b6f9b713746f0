"""Counts that keep each id's hash: for their owner alone, and off by a few ids at any size."""

from .cohorts import classify, cohort_figures
from .entries import Entries, EntrySet, Window, group_key, joined
from .estimator import exact_figures, rms_error
from .noise import NoisyIds, noisy, sensitivity
from .selection import selected, threshold

__all__ = [
    "Entries",
    "EntrySet",
    "NoisyIds",
    "Window",
    "classify",
    "cohort_figures",
    "exact_figures",
    "group_key",
    "joined",
    "noisy",
    "rms_error",
    "selected",
    "sensitivity",
    "threshold",
]
