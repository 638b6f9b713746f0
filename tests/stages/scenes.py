"""What the simulation runs. The stream `exact` has no noise, and so shows a lost id. So does every count."""

from typing import NamedTuple

from stream_app.windows.times import HOUR, rfc3339
from tests.helpers import T0, make_config, share_keys

_COUNT = {"publish": "count", "epsilon": 1}
_BY = {"by": "parity", "groups": ["0", "1"]}
_SPRING = 1_774_652_400_000  # the midnight in Berlin that begins 2026-03-28; the next day has 23 hours


class Scene(NamedTuple):
    configs: list  # workers start with the first, and a deployment may bring in any
    start: int
    length: int
    snapshots: int  # of all its streams


def _scene(streams, snapshots, merges=None, ids=("user",), start=T0, length=4000, **keys):
    keys = {"buckets": 256, "levels": 2, "grace": "0s", "window": "2s", "snapshot_every": "1s"} | keys
    keys["end"] = rfc3339(start + length)
    return Scene([make_config(streams, merges, id=id, **keys) for id in ids], start, length, snapshots)


def sketches(_):
    return _scene({"exact": {}, "noisy": {"kind": "presampled", "epsilon": 1}}, 8)


def changing_ids(_):
    return _scene({"exact": {}}, 4, ids=("user", "device"))


def counts(_):
    streams = {"both": _COUNT | {"topic": ["events", "more"]}, "even": _COUNT | {"where": {"parity": 0}}}
    return _scene(streams, 12, {"union": {"streams": ["both", "even"], "epsilon": 1}}, window="4s")


def groups(_):
    return _scene({"running": _COUNT | _BY}, 4, window="4s")


def rolling(_):
    return _scene({"exact": {}, "grouped": _COUNT | _BY}, 6, slide="1s", snapshot_every=None)


def calendars(_):
    streams = {"exact": {}, "rolling": _COUNT | {"window": "2d", "slide": "1d", "snapshot_every": None}}
    keys = {"calendar": "Europe/Berlin", "window": "1d", "snapshot_every": "12h"}
    return _scene(streams, 5, start=_SPRING, length=46 * HOUR, **keys)


def shares(folder):
    return _scene({"exact": {}, "ann": share_keys(folder, buckets=256, levels=2)["ann"]}, 8)


SCENES = [sketches, changing_ids, counts, groups, rolling, calendars, shares]
