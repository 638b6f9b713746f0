"""Counts that keep each id's hash: for their owner alone, and off by a few ids at any size."""

from .cohorts import Cohorts
from .distinct import Distinct
from .entries import Entries, EntrySet, WindowEntries, group_key, joined
from .frequency import Frequency
from .selection import Discovery
from .statistic import Statistic

__all__ = [
    "Cohorts",
    "Discovery",
    "Distinct",
    "Entries",
    "EntrySet",
    "Frequency",
    "Statistic",
    "WindowEntries",
    "group_key",
    "joined",
]
