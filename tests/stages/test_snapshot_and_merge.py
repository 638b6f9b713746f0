import json
import random
from pathlib import Path

import msgspec
import pytest

from korsketch import KorsketchError, Layout, PresampledSketch, Release, overlap
from korsketch.kinds import PRESAMPLED
from stream_app.records.commits import Commit, read_answered, read_note
from stream_app.records.estimates import read_figure
from stream_app.records.rejected import Rejected
from stream_app.records.shards import Done, Watermark, entry_record, read_entry
from stream_app.records.sketches import ReleaseRecord, Span, read_published
from stream_app.stages.ingest.progress import Probe
from stream_app.stages.local import LocalPipeline
from stream_app.stages.merge import stage as merge_module
from stream_app.stages.snapshot.stage import Snapshots
from stream_app.windows.times import HOUR
from tests.helpers import EVENTS, T0, consume, events, make_config, make_ingest
from tests.library.helpers import released
from tests.stages.helpers import merged, publish

SPAN = Span(T0, T0 + HOUR, T0 + HOUR)
GOLDEN = json.loads((Path(__file__).parents[1] / "golden" / "records-1.json").read_text())


def marks(config, *specs):
    return [
        entry_record(
            config.topics,
            Watermark(version=1, stream="web", through=T0 + hours * HOUR, writer="w", partitions=some, of=of),
        )
        for hours, some, of in specs
    ]


def test_a_snapshot_waits_for_every_partition_even_a_new_one():
    config = make_config()
    assert not publish(config, marks(config, (1, (0, 1), 3)))
    assert not publish(config, marks(config, (1, (0,), 2), (1, (1,), 3)))
    assert len(publish(config, marks(config, (5, (0, 1), 3), (2, (2,), 3)))) == 2


def test_empty_windows_are_published_until_the_budget_is_spent(seeded):
    config = make_config(epsilon=1, budget=3.5, snapshot_every="30m", kind="presampled")
    snapshots = list(map(read_published, publish(config, marks(config, (100, (0,), 1)))))
    assert [snapshot.span.as_of for snapshot in snapshots] == [T0 + n * HOUR // 2 for n in range(1, 7)]
    assert snapshots[0].release.flip_probability == PRESAMPLED.flip_probability(1.0, 2)
    assert overlap(snapshots[1].release, snapshots[2].release).union.low < 2000
    with pytest.raises(KorsketchError, match="share coins"):
        overlap(snapshots[0].release, snapshots[1].release)


def test_a_shard_that_is_delivered_twice_does_not_cancel_itself_and_public_records_hold_nothing_exact(seeded):
    config = make_config(kind="presampled", epsilon=2)
    ingest, _ = make_ingest(config)
    ingest.observe(EVENTS, Probe(T0 + 2 * HOUR, 20_000, 1))
    consume(ingest, events({"user": n} for n in range(20_000)))
    shards, _, complete = ingest.checkpoint(T0).steps
    (full,), (empty,) = publish(config, shards + shards + complete), publish(config, complete)
    assert Release.from_json(full).estimate().value == pytest.approx(20_000, rel=0.08)
    full, empty = json.loads(full), json.loads(empty)
    assert {name for name in full if full[name] != empty[name]} == {"bits", "checksum", "source"}


def test_a_log_that_has_lost_its_history_or_is_newer_stops_the_stage():
    config = make_config()
    record = entry_record(config.topics, Done(version=1, stream="web", as_of=T0))
    with pytest.raises(KorsketchError, match="lost the history"):
        Snapshots(config).read(record.key, record.value)
    with pytest.raises(KorsketchError, match="upgrade"):
        Snapshots(config).read(record.key, record.value.replace(b'"version":1', b'"version":5'))


def snapshot(stream, ids, span=SPAN, **options):
    return ReleaseRecord(stream, span, released(ids, **options)).to_json().encode()


def test_estimates_are_the_same_in_any_order_and_with_repeats():
    config = make_config({"web": {}, "app": {}}, {"two": ["web", "app"], "three": ["web", "app", "theirs"]})
    values = [snapshot(name, range(n * 100, n * 100 + 300)) for n, name in enumerate(["web", "app", "theirs"])]
    expected, _ = merged(config, values)
    found = {(r["name"], r["quantity"]): r["value"] for r in (json.loads(record.value) for record in expected)}
    parts = {"union": 400, "intersection": 200, "only_a": 100, "only_b": 100, "symmetric_difference": 200}
    assert found == pytest.approx(
        {(name, "distinct"): 300 for name in ("web", "app", "theirs")}
        | {("two", quantity): value for quantity, value in parts.items()}
        | {("three", "union"): 500},
        abs=6,
    )
    for seed in range(5):
        assert sorted(merged(config, random.Random(seed).sample(values * 2, 6))[0]) == sorted(expected)


def test_a_strangers_records_are_ignored_and_do_not_stand_in_for_the_real_ones(caplog):
    config = make_config({"web": {}}, {"reach": ["web", "theirs"]})
    good = [snapshot("web", range(10)), snapshot("theirs", range(10))]
    strangers = [
        None,
        b"\xff",
        b"[" * 10**5,
        good[0][:-9],
        good[0].replace(b"2026-01-01T00", b"2026-01-01T09"),
        good[0].replace(b'"stream":"web"', b'"stream":7'),
        snapshot("web", [], layout=Layout(seed=1)),
        snapshot("web", [], Span(T0, T0 + 2 * HOUR, T0 + HOUR)),
    ]
    records, merge = merged(config, [*strangers, snapshot("theirs", [], sketch_type=PresampledSketch), *good])
    assert merge.ignored == len(strangers) and "differ in kind" in caplog.text
    assert [r for r in records if r.key.startswith((b"reach", b"web"))] == [
        r for r in merged(config, good)[0] if r.key.startswith((b"reach", b"web"))
    ]


@pytest.mark.parametrize("limit", ["_HORIZON", "_MAX_WAITING"])
def test_a_release_whose_partner_never_comes_is_given_up(monkeypatch, limit):
    monkeypatch.setattr(merge_module, limit, 3)
    spans = [Span(*(time + n * HOUR for time in SPAN)) for n in range(10)]
    records, merge = merged(make_config(merges={"reach": ["web", "theirs"]}), [snapshot("web", [], s) for s in spans])
    assert len(records) == 10 and (merge.waiting, merge.oldest_waiting) == (4, 6)


def test_the_stages_run_in_one_process(seeded):
    config = make_config(
        {"web": {}, "app": {"topic": "other"}}, {"reach": ["web", "app"]}, kind="presampled", epsilon=3
    )
    pipeline = LocalPipeline(config, T0)
    for topic, first in (("events", 0), ("other", 10_000)):
        pipeline.send(topic, [b'{"user":%d}' % n for n in range(first, first + 20_000)], T0)
    assert pipeline.advance(T0 + HOUR) == []
    figures = {figure.quantity: figure for figure, _ in map(read_figure, pipeline.advance(T0 + HOUR + 30_000))}
    assert figures["union"].value == pytest.approx(30_000, rel=0.08) and figures["union"].epsilon == 6


def test_private_records_of_format_1_open_whole_and_give_the_same_release():
    config, snapshots = make_config({"other": {}}), Snapshots(make_config({"other": {}}))
    for key, document in GOLDEN["shards"].items():
        value = json.dumps(document).encode()
        record = entry_record(config.topics, read_entry(value))
        assert (record.key.decode(), record.partition, json.loads(record.value)) == (key, GOLDEN["partition"], document)
        if document["type"] in ("registration", "shard", "mark"):
            snapshots.read(record.key, value)
    (draft,) = snapshots.act()[1]
    assert json.loads(read_entry(draft.value).record) == GOLDEN["sketches"]
    assert msgspec.to_builtins(msgspec.convert(GOLDEN["rejected"], Rejected)) == GOLDEN["rejected"]


def test_public_records_and_commit_notes_of_format_1_open_whole():
    value = json.dumps(GOLDEN["sketches"]).encode()
    assert json.loads(read_published(value).to_json()) == GOLDEN["sketches"]
    assert Release.from_json(value) == read_published(value).release
    (record,), _ = merged(make_config(buckets=64, levels=4), [value])
    assert {record.key.decode(): json.loads(record.value)} == GOLDEN["estimates"]
    assert msgspec.to_builtins(read_figure(record.value)[0]) == GOLDEN["estimates"][record.key.decode()]
    note = Commit(3, GOLDEN["ingest_note"])
    assert list(read_note(note).values()) == [T0 + 2 * HOUR]
    assert make_ingest(make_config())[0].read_from("events", note) is None
    keys = {"id": "a[].b", "time": "ts", "time_unit": "s", "timezone": "Europe/Berlin", "end": "2030-01-01T00:00:00Z"}
    with_every_setting, _ = make_ingest(make_config(**keys, where={"x.y": ["b", "a"], "n": 1}))
    assert with_every_setting.read_from("events", Commit(3, GOLDEN["ingest_note_with_every_setting"])) is None
    assert read_answered(Commit(0, GOLDEN["merge_note"])) == 7
