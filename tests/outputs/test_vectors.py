import json

import pytest

from korsketch import KorsketchError, Layout, Release, VectorSketch, overlap
from stream_app.config.load import parse_config
from stream_app.records.shards import Draft, entry_record
from stream_app.records.sketches import read_published
from stream_app.stages.agreements.doubts import file_doubts
from stream_app.stages.snapshot import stage
from stream_app.windows.times import DAY
from tests.helpers import T0, config_text, make_config
from tests.outputs.running import DAYS, estimates
from tests.stages.helpers import merged, published

VECTOR = {"kind": "vector", "epsilon": 1}
PAIR = {"streams": {"a": {}, "b": {}}, "merges": {"joint": ["a", "b"]}}
EVENTS = [{"user": n} for n in range(3000)]


def test_two_streams_give_a_daily_curve_of_their_union(seeded):
    """Each day brings 3,000 new ids, of which each side sees two thirds."""
    streams = {"a": {"where_not": {"third": 0}}, "b": {"where_not": {"third": 2}}}
    keys = DAYS | VECTOR | {"window": "8d", "snapshot_every": "1d", "end": "2026-01-09", "buckets": 2048}
    rows = [{"user": n, "third": n % 3, "t": T0 + n // 3000 * DAY} for n in range(24_000)]
    found = estimates(make_config(streams, PAIR["merges"], **keys), rows * 2)
    unions = [each for each in found if each["quantity"] == "union"]
    assert [each["value"] for each in unions] == pytest.approx(range(3000, 24_001, 3000), abs=3500)
    assert sum(each["low"] <= 3000 * day <= each["high"] for day, each in enumerate(unions, 1)) >= 6
    assert unions[-1]["value"] == pytest.approx(24_000, rel=0.07)
    assert {(each["version"], each["epsilon"]) for each in unions} == {(4, 2)}


def test_a_streams_vector_merges_with_one_from_the_library_and_not_with_its_own_next(seeded):
    first, last = map(Release.from_json, published(make_config(**VECTOR, buckets=1024, snapshot_every="30m"), EVENTS))
    (sketch := VectorSketch(Layout(1024))).update(range(2000, 5000))
    assert overlap(first, sketch.release(2, snapshots=2)).intersection.value == pytest.approx(1000, abs=600)
    with pytest.raises(KorsketchError, match="same sketch or window"):
        overlap(first, last)


def test_the_widest_draft_is_far_below_a_megabyte(monkeypatch):
    sizes = []

    def measured(topics, entry):
        sizes.extend([len(entry_record(topics, entry).value)] if isinstance(entry, Draft) else [])
        return entry_record(topics, entry)

    monkeypatch.setattr(stage, "entry_record", measured)
    published(make_config(kind="vector", epsilon=0.001, buckets=131_072, snapshot_every="30m"), EVENTS)
    assert len(sizes) == 2 and max(sizes) < 500_000


@pytest.mark.parametrize(
    ("theirs", "cause"),
    [
        ({"buckets": 128}, "buckets (64 and 128)"),
        ({"seed": 1}, "seed (0 and 1)"),
        ({"snapshot_every": "20m"}, "snapshot_every"),
        ({"kind": "occupancy"}, "kind (vector and occupancy)"),
    ],
)
def test_a_partners_record_that_differs_is_named_in_the_log_and_gives_no_merge(theirs, cause, caplog):
    keys = VECTOR | {"buckets": 64, "snapshot_every": "30m"}
    config = make_config(merges={"joint": ["web", "them"]}, **keys)
    others = [each.replace(b'"web"', b'"them"') for each in published(make_config(**keys | theirs), EVENTS)]
    found = merged(config, [*published(config, EVENTS), *others])[0]
    assert cause in caplog.text and not any(record.key.startswith(b"joint/") for record in found)


def test_a_running_snapshot_cannot_pose_as_the_final_one():
    first = json.loads(published(make_config(**VECTOR, buckets=64, snapshot_every="30m"), EVENTS)[0])
    with pytest.raises(KorsketchError, match="last snapshot"):
        read_published(json.dumps(first | {"as_of": first["window_end"]}))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"buckets": 1000}, "buckets: .*power of two"),
        ({"buckets": 2**18}, "buckets: .*131,072"),
        ({"levels": 24}, "levels: is for a sketch of bits"),
        ({"weights": "w.csv"}, "weights: is for a sketch of bits"),
        ({"by": "a", "groups": ["b"]}, "no groups"),
        ({"publish": "count"}, "a vector is a release"),
        ({"streams": {"a": {}}, "merges": {"m": ["a", "b", "c"]}}, "merge in twos"),
        (PAIR | {"streams": {"a": {}, "b": {"kind": "occupancy"}}}, r"kind \(vector and occupancy"),
        (PAIR | {"streams": {"a": {}, "b": {"buckets": 64}}}, "differ in buckets"),
        (PAIR | {"streams": {"a": {}, "b": {"snapshot_every": "30m"}}}, "differ in snapshot_every"),
        ({"streams": {"a": {}, "b": {"kind": None, "publish": "count", "match_stream": "a"}}}, "no sketch of bits"),
    ],
)
def test_settings_that_a_vector_cannot_have_are_refused(keys, cause):
    with pytest.raises(KorsketchError, match=cause):
        make_config(**VECTOR | keys)


def test_the_kind_in_the_table_of_sketches_is_refused_with_its_place():
    with pytest.raises(KorsketchError, match=r"sketch.kind: .*in a stream, or in \[defaults\]"):
        parse_config(config_text() + '[sketch]\nkind = "vector"')


def test_where_snapshots_drown_two_sketches_check_points_to_vectors():
    keys = PAIR | {"epsilon": 1, "window": "30d", "snapshot_every": "1d"}
    (doubt,) = file_doubts(make_config(**keys))
    assert 'kind = "vector"' in doubt.text and not list(file_doubts(make_config(**keys | VECTOR)))
