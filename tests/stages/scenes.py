"""What the simulation runs. The stream `noiseless` shows a lost id. So does every count."""

import json
from collections import Counter
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import numpy as np

from korsketch import Layout, OccupancySketch
from korsketch.ids.hashing import hash_batch
from korsketch.layout import buckets_of
from korsketch.release import noisy_of
from stream_app.stages.startup.removal import remove
from stream_app.windows.times import HOUR, rfc3339
from tests.helpers import T0, make_config, share_keys
from tests.library.exact_truths import classes, sizes_under_the_bound
from tests.stages.simulation import CELLS, DRAW, Simulation

_COUNT = {"publish": "count", "epsilon": 1}
_BY = {"by": "parity", "groups": ["0", "1"]}
_SPRING = 1_774_652_400_000  # the midnight in Berlin that begins 2026-03-28; the next day has 23 hours


class Scene(NamedTuple):
    configs: list  # workers start with the first, and a deployment may bring in any
    start: int
    length: int
    snapshots: int | None  # of all its streams, if no fault changes their number
    check: Callable | None = None  # of the simulation and the published records, in place of its own
    lag: int = 0  # the most by which an event comes after its time, `t`
    faults: tuple = ()  # besides the usual
    is_fenced: bool = False  # an ingest worker that has been replaced writes no more
    pace: int = 1  # the workers' steps for each of the clock's


def _scene(streams, snapshots, merges=None, ids=("user",), start=T0, length=4000, **keys):
    keys = {"buckets": 256, "levels": 2, "grace": "0s", "window": "2s", "snapshot_every": "1s"} | keys
    keys["end"] = rfc3339(start + length)
    return Scene([make_config(streams, merges, id=id, **keys) for id in ids], start, length, snapshots)


def sketches(_):
    return _scene({"noiseless": {}, "noisy": {"kind": "presampled", "epsilon": 1}}, 8)


def changing_ids(_):
    return _scene({"noiseless": {}}, 4, ids=("user", "device"))


def counts(_):
    streams = {"both": _COUNT | {"topic": ["events", "more"]}, "even": _COUNT | {"where": {"parity": 0}}}
    return _scene(streams, 12, {"union": {"streams": ["both", "even"], "epsilon": 1}}, window="4s")


def groups(_):
    return _scene({"running": _COUNT | _BY}, 4, window="4s")


def rolling(_):
    return _scene({"noiseless": {}, "grouped": _COUNT | _BY}, 6, slide="1s", snapshot_every=None)


def calendars(_):
    streams = {"noiseless": {}, "rolling": _COUNT | {"window": "2d", "slide": "1d", "snapshot_every": None}}
    keys = {"calendar": "Europe/Berlin", "window": "1d", "snapshot_every": "12h"}
    return _scene(streams, 5, start=_SPRING, length=46 * HOUR, **keys)


def shares(folder):
    return _scene({"noiseless": {}, "ann": share_keys(folder, buckets=256, levels=2)["ann"]}, 8)


def _union_is_the_sum(_, records):
    """The members have no id in common."""
    cells = {(record.stream, record.span): record.counts[0].cells % DRAW for record in records}
    for (name, span), union in cells.items():
        assert name != "union" or union == cells["even", span] + cells["odd", span], "the merge counts other events"


_HALVES = {"even": _COUNT | {"where": {"parity": 0}}, "odd": _COUNT | {"where": {"parity": 1}}}
_UNION = {"union": {"streams": ["even", "odd"], "epsilon": 1}}


def uneven_members(_):
    streams = {"even": _HALVES["even"] | {"end": rfc3339(T0 + 3000)}, "odd": _HALVES["odd"] | {"grace": "1s"}}
    scene = _scene(streams, 12, _UNION, time="t")
    return scene._replace(check=_union_is_the_sum, lag=1500, is_fenced=True, pace=5)


def _with_and_without_the_merge(**keys):
    scenes = [_scene(_HALVES, None, merges, start=T0, length=6000, **keys) for merges in (None, _UNION)]
    return scenes[0]._replace(configs=[each.configs[0] for each in scenes], faults=("deploy",), is_fenced=True, pace=5)


def later_merge(_):
    return _with_and_without_the_merge()._replace(check=_union_is_the_sum)


def budgets(_):
    def check(_, records):
        windows = Counter(name for name, _ in {(record.stream, record.span.window_start) for record in records})
        assert windows["even"] + windows["union"] <= 4, "a budget was overspent"

    return _with_and_without_the_merge(budget=4, window="1s")._replace(check=check)


def late_and_rolling(_):
    def check(simulation, records):
        events = [(json.loads(e.value), e.timestamp) for log in simulation.inputs.values() for e in log]
        for record in records:
            start, end, _ = record.span
            sent = {CELLS[event["user"]]: stamp for event, stamp in events if start <= event["t"] < end}
            found = set(record.release.bits.ravel().nonzero()[0])
            assert {cell for cell, stamp in sent.items() if stamp < end} <= found <= set(sent), "an id was lost"

    scene = _scene({"noiseless": {}}, 5, length=9000, window="5s", slide="1s", snapshot_every=None, time="t")
    return scene._replace(check=check, lag=4000, pace=5)


def endings(folder):
    def check(simulation, records):
        assert sum(record.stream == "noiseless" for record in records) == 4, "a snapshot was never published"
        simulation.check(records)

    return shares(folder)._replace(snapshots=None, check=check, faults=("ending",), pace=3)


def _replacing(path):
    def replace_file(simulation):
        (sketch := OccupancySketch(Layout(256, 2))).update(range(simulation.random.randrange(99)))
        path.write_text(sketch.release(1).to_json()[: simulation.random.choice([99, None, None])])

    return replace_file


def matches(folder):
    """The file is replaced or damaged at any time. The partner's release comes about when the wait for it ends."""

    def check(simulation, records):
        for record in (record for record in records if record.stream != "noiseless"):
            counts = [record.counts[0].cells] if record.publish == "count" else sum(record.matches[0].cells, ())
            assert sum(counts) % DRAW == len(simulation.cells(record, "user", None)), "an id was lost"

    streams = {"noiseless": {}, "filed": _COUNT | {"match_file": str(folder / "theirs.json")}}
    streams["waiting"] = _COUNT | {"match_stream": "noiseless", "match_wait": "0s"}
    return _scene(streams, 12, window="1s", snapshot_every=None)._replace(
        check=check, faults=(_replacing(folder / "theirs.json"),) * 3, pace=3
    )


def _holds_nothing(simulation, part):
    list(islice(simulation.snapshot(), 500))
    newest = {record.key: record.value for record in simulation.log}
    assert not any(value for key, value in newest.items() if part in key), "private state is kept for good"


def running_matches(folder):
    def check(simulation, records):
        releases = {}
        for record in records:
            matches = record.matches if record.publish == "match" else None
            digest = matches and matches[0].digest
            assert releases.setdefault(record.span.window_start, digest) == digest, "a window has two releases"
            found = [sum(sum(each.cells, ())) for each in matches] if matches else [c.cells for c in record.counts]
            truths = [len(simulation.cells(record, "user", parity)) for parity in (0, 1)]
            assert [cells % DRAW for cells in found] == truths, "an id was lost"
        _holds_nothing(simulation, b"/release/")

    streams = {"filed": _COUNT | _BY | {"match_file": str(folder / "theirs.json")}}
    faults = (_replacing(folder / "theirs.json"),) * 9
    return _scene(streams, 6, window="3s", length=6000)._replace(check=check, faults=faults, pace=3)


_EXACT = _COUNT | {"kind": "exact", "buckets": None, "levels": None, "id": "regular"}


def _ids(simulation, start, end, parity=None):
    return {e["regular"] for e in simulation.sent if start <= e["t"] < end and parity in (None, e["parity"])}


def exact_counts(_):
    def check(simulation, records):
        for record in records:
            (start, _, as_of), parities = record.span, {"running": [None], "grouped": [0, 1], "union": [None]}
            truths = [len(_ids(simulation, start, as_of, each)) for each in parities.get(record.stream, [0])]
            assert [ids % DRAW for ids in record.ids] == truths, "an id was lost"

    streams = {"running": _EXACT, "grouped": _EXACT | _BY, "even": _EXACT | {"where": {"parity": 0}}}
    scene = _scene(streams, 16, {"union": {"streams": ["running", "even"], "epsilon": 1}})
    return scene._replace(check=check)


def bounded_groups(_):
    def check(simulation, records):
        for record in records:
            start, end, _ = record.span
            events = [each for each in simulation.sent if start <= each["t"] < end]
            truths = sizes_under_the_bound([(each["regular"], str(each["parity"])) for each in events], 1)
            found = {group: ids % DRAW for group, ids in zip(record.groups, record.ids, strict=True) if ids % DRAW}
            least = 2 if record.delta else 1
            assert found == {group: size for group, size in truths.items() if size >= least}, "an id was lost"

    bounded = _EXACT | {"by": "parity", "groups_per_id": 1}
    streams = {"listed": bounded | _BY, "discovered": bounded | {"delta": 1e-9, "epsilon": 1e4}}
    return _scene(streams, 6, slide="1s", snapshot_every=None)._replace(check=check)


def cohorts(_):
    def check(simulation, records):
        windows = [_ids(simulation, *record.span[:2]) for record in records]
        assert [[ids % DRAW for ids in record.ids] for record in records] == classes(windows, 2), "an id was lost"
        _holds_nothing(simulation, b"/ids/")

    scene = _scene({"visits": _EXACT | {"cohorts": 2}}, 6, length=6000, window="1s", snapshot_every=None)
    return scene._replace(check=check, faults=(Simulation.blank,), pace=2)


def vectors(_):
    def check(simulation, records):
        for record in records:
            counters, (start, _, as_of) = noisy_of(record.release).counters, record.span
            hashes = hash_batch(list(_ids(simulation, start, as_of)), 0, ())[0]
            truths = np.bincount(buckets_of(hashes, len(counters)), minlength=len(counters))
            assert (counters % DRAW).tolist() == truths.tolist(), "an id was lost"

    keys = {"kind": "vector", "buckets": 32, "levels": None, "id": "regular", "epsilon": 1}
    streams = {"running": keys | {"window": "4s"}, "rolling": keys | {"slide": "1s", "snapshot_every": None}}
    return _scene(streams, 7)._replace(check=check)


def frequencies(_):
    def check(simulation, records):
        for record in records:
            (start, _, as_of), by_orders = record.span, record.stream == "orders"
            events = [each for each in simulation.sent if start <= each["t"] < as_of]
            for group, counts in zip(record.groups or [None], record.ids, strict=True):
                some = (each for each in events if group in (None, str(each["parity"])))
                times = Counter(
                    id for id, _ in {(e["regular"], e["user"] if by_orders else e["t"] // 1000) for e in some}
                )
                capped = [min(each, 3) for each in times.values()]
                truths = [sum(n >= k if record.is_cumulative else n == k for n in capped) for k in (1, 2, 3)]
                assert [ids % DRAW for ids in counts] == truths, "an id was lost"

    keys = _EXACT | {"frequency": 3, "frequency_per": "1s"}
    streams = {"running": keys | _BY, "rolling": keys | {"window": "3s", "slide": "1s", "snapshot_every": None}}
    streams["orders"] = keys | {"frequency_per": None, "frequency_of": "user"}
    return _scene(streams, 10, window="4s")._replace(check=check, pace=2)


def _is_whole(simulation, records):
    for record in records:
        assert record.ids[0] % DRAW == len(_ids(simulation, record.span[0], record.span.as_of)), "an id was lost"


def _among(*variants, **keys):
    scenes = [_scene(streams, None, length=6000, window="1s", **keys) for streams in variants]
    return scenes[0]._replace(configs=[each.configs[0] for each in scenes], is_fenced=True, pace=5)


def expiring_input(_):
    """What is published is whole. The rest is left out, and the stream goes on."""
    streams = {"plain": _EXACT, "rolling": _EXACT | {"window": "2s", "slide": "1s", "snapshot_every": None}}
    return _among(streams)._replace(check=_is_whole, faults=(Simulation.expire,) * 3)


def passing_max_ids(_):
    def check(simulation, records):
        _is_whole(simulation, records)
        is_raised = simulation.config.streams["web"].max_ids > 3
        assert not is_raised or len(records) == 6, "a window was dropped although all its input is there"

    def raise_the_limit(simulation):
        simulation.deploy(scene.configs[1])
        simulation.rebalance()

    scene = _among(*({"web": _EXACT | {"max_ids": most}} for most in (3, 99)))
    return scene._replace(check=check, faults=(raise_the_limit,))


def changing_filters(_):
    def check(simulation, records):
        assert len(records) == 6, "a snapshot was never published"
        for record in records:
            events = [each for each in simulation.sent if record.span[0] <= each["t"] < record.span.as_of]
            sizes = [sum(each["parity"] == parity for each in events) for parity in (0, 1)]
            assert record.ids[0] % DRAW in sizes, "a window has two filters"

    variants = ({"web": _EXACT | {"id": "user", "where": {"parity": parity}}} for parity in (0, 1))
    return _among(*variants)._replace(check=check, faults=("deploy",) * 2, is_fenced=False)


def removal(_):
    """Workers that still have the stream in their file run on."""

    def remove_it(simulation):
        remove(simulation.memory, simulation.config.without({"gone"}), ["gone"])

    def check(simulation, records):
        _is_whole(simulation, records)
        assert sum(record.stream == "web" for record in records) == 6, "a snapshot was never published"
        _holds_nothing(simulation, b"gone/ids/")

    streams = {"web": _EXACT, "gone": _EXACT | {"window": "3s"}}
    return _among(streams)._replace(check=check, faults=(remove_it,))


SCENES = [expiring_input, passing_max_ids, changing_filters, removal]
SCENES += [sketches, changing_ids, counts, groups, rolling, calendars, shares]
SCENES += [uneven_members, later_merge, budgets, late_and_rolling, endings, matches]
SCENES += [exact_counts, bounded_groups, cohorts, running_matches, vectors, frequencies]
