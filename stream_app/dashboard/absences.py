"""Which partners an alliance waits for. The estimates topic cannot say, so this reads the shares themselves."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import count

from ..config.model import Config
from ..stages.merge.stage import Merge
from .history import History

RECENT_RECORDS = 1000  # of the sketches topic, read at start


def watch_shares(config: Config, history: History, batches: Iterable[list[bytes | None]]) -> None:
    merges = {name: config.merges[name] for name in config.alliances}
    merge, offsets = Merge(replace(config, streams={}, hidden={}, merges=merges)), count()
    for values in batches:
        for value in values:
            merge.read(next(offsets), value)
        if values:
            history.absences = {each.name: each for each in sorted(merge.absences())}
