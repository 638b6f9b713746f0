import base64
import json

import numpy as np
import pytest

from stream_app.inputs.events.record import Record
from stream_app.records.commits import Commit, Partition
from stream_app.records.shards import Shard, Watermark, decompress, read_entry
from stream_app.stages.agreements.amendments import reading_entry
from stream_app.stages.agreements.history import StreamHistory
from stream_app.stages.agreements.registration import register
from stream_app.stages.ingest import stage as ingest_module
from stream_app.stages.ingest.progress import Probe
from stream_app.stages.ingest.readings import inputs_of
from stream_app.stages.ingest.watch import LossWatch
from stream_app.windows.times import HOUR
from tests.helpers import EVENTS, MINUTE, T0, consume, events, headers_of, make_config, make_ingest
from tests.library.helpers import cells


def written(checkpoint):
    """The cells of each stream's pane, the marks, and the rejected events."""
    records = [record for step in checkpoint.steps for record in step]
    entries = [read_entry(record.value) for record in records if record.topic.endswith(".shards")]
    shards = {
        (entry.stream, entry.pane): np.unpackbits(decompress(entry.bits)).nonzero()[0].tolist()
        for entry in entries
        if isinstance(entry, Shard)
    }
    rejected = [json.loads(record.value) for record in records if record.topic.endswith(".rejected")]
    return shards, [entry for entry in entries if isinstance(entry, Watermark)], rejected


def run(config, batch, now=T0):
    ingest, outcomes = make_ingest(config)
    consume(ingest, batch, now)
    shards, _, rejected = written(ingest.checkpoint(now))
    return shards, rejected, {outcome: n for (name, outcome), n in outcomes.items() if n and name == "web"}


def test_bad_events_are_rejected_with_reason_and_position_and_their_neighbours_are_counted():
    bad = [
        b"",
        b"{",
        b'{"user":"\xff"}',
        b'{"a":' * 9999,
        {},
        {"user": ""},
        {"user": True},
        {"user": 1.5},
        {"user": [1]},
    ]
    shards, rejected, outcomes = run(make_config(), events([v for n, b in enumerate(bad) for v in ({"user": n}, b)]))
    assert shards == {("web", T0): cells(range(9))}
    assert outcomes == {"counted": 9, "rejected": 9}
    reasons = ["is empty", "valid JSON", "UTF-8", "too deeply", "missing", "empty", "bool", "fraction", "field[]"]
    for offset, entry, reason in zip(range(1, 18, 2), rejected, reasons, strict=True):
        assert (entry["topic"], entry["partition"], entry["offset"]) == ("events", 0, offset)
        assert reason in entry["reason"]
    assert base64.b64decode(rejected[1]["value"]) == b"{"


def test_streams_on_one_topic_each_take_what_their_where_wants():
    wheres = {"web": {"geo": {"country": "DE"}}, "paid": {"geo.country": ["DE", "FR"], "plan": 1}, "ok": {"ok": True}}
    config = make_config({name: {"where": where} for name, where in wheres.items()}, id="user.id")
    rows = [("DE", 1, True), ("FR", "1", "true"), ("DE", True, 1), ("US", 1.0, None), (["DE"], 1, False)]
    batch = [{"user": {"id": n}, "geo": {"country": c}, "plan": p, "ok": ok} for n, (c, p, ok) in enumerate(rows)]
    shards, rejected, outcomes = run(config, events([*batch, {"geo": None}]))
    assert shards == {("web", T0): cells([0, 2, 4]), ("paid", T0): cells([0, 1, 4]), ("ok", T0): cells([0, 1, 2])}
    assert outcomes == {"counted": 3, "filtered": 3} and not rejected


@pytest.mark.parametrize(
    ("keys", "event", "ids"),
    [
        ({"id_from": "key", "id": None}, Record(0, T0, None, key=b"ann"), ["ann"]),
        (
            {"id_from": "header", "id": "uid"},
            Record(0, T0, b"\xff", headers=headers_of(("uid", b"x"), ("uid", b"7"))),
            [7],
        ),
        ({"format": "text", "id": None, "normalize": "trim"}, Record(0, T0, b"ann\n"), ["ann"]),
        ({"id": "users[]"}, Record(0, T0, b'{"users": ["a", null, 2]}'), ["a", 2]),
        ({"id": "x.items[].by.id"}, Record(0, T0, b'{"x": {"items": [{"by": {"id": 1}}, {}]}}'), [1]),
        ({"id": r"user\.id"}, Record(0, T0, b'{"user.id": 1}'), [1]),
    ],
)
def test_ids_come_from_the_key_a_header_the_text_or_an_array(keys, event, ids):
    shards, rejected, _ = run(make_config(**keys), [event, Record(1, T0, b"")])
    assert shards == {("web", T0): cells(ids)}
    assert [entry["offset"] for entry in rejected] == [1]


def test_weights_and_normalisation_give_the_librarys_cells(tmp_path):
    weights = {f"u{n}": 0.3 for n in range(100)}
    (tmp_path / "w.csv").write_text("id,weight\n" + "".join(f"{id},0.3\n" for id in weights))
    config = make_config(weights=str(tmp_path / "w.csv"), normalize=["lower"])
    shards, _, _ = run(config, events({"user": f"U{n}"} for n in range(200)))
    assert shards == {("web", T0): cells((f"u{n}" for n in range(200)), weights=weights)}


def test_no_event_closes_a_window_and_odd_times_take_no_memory():
    ingest, outcomes = make_ingest(make_config(time="ts", time_unit="ms", end="2027-01-01T00:00:00Z"))
    times = [T0 + n * HOUR for n in range(2, 1000)] + [T0 - 1, -(10**30), 10**30, T0]
    consume(ingest, events({"user": 1, "ts": time} for time in times))
    shards, marks, _ = written(ingest.checkpoint(T0))
    assert list(shards) == [("web", T0)] and not marks
    assert +outcomes == {("web", "future"): 998, ("web", "outside"): 3, ("web", "stray"): 2, ("web", "counted"): 1}


def test_a_partition_is_complete_only_after_its_grace_and_its_backlog():
    ingest, _ = make_ingest(make_config())
    due = ingest.next_probe(T0)
    assert due == T0 + HOUR + 30_000
    ingest.observe(EVENTS, Probe(due - 1, end=0, partitions=1))
    ingest.observe(EVENTS, Probe(due, end=2, partitions=1))
    consume(ingest, events([{"user": 1}]), due)
    assert not written(ingest.checkpoint(due))[1]
    consume(ingest, events([{"user": 2}], first=1), due)
    assert ingest.is_due(due)
    shards, marks, _ = written(ingest.checkpoint(due))
    assert shards == {("web", T0): cells([1, 2])} and [mark.through for mark in marks] == [T0 + HOUR]


def test_a_checkpoint_is_due_once_the_slowest_partition_is_complete():
    ingest, _ = make_ingest(make_config())
    other, due = Partition("events", 1), ingest.next_probe(T0)
    ingest.assign(other, 0, None)
    ingest.checkpoint(due)
    ingest.observe(EVENTS, Probe(due, end=0, partitions=2))
    assert not ingest.is_due(due) and ingest.is_due(due + 10_000)
    assert [mark.partitions for mark in written(ingest.checkpoint(due))[1]] == [(0,)]
    ingest.observe(other, Probe(due, end=0, partitions=2))
    assert ingest.is_due(due)
    assert [mark.partitions for mark in written(ingest.checkpoint(due))[1]] == [(1,)] and not ingest.is_due(due)


def test_a_backfill_puts_each_id_in_its_pane_and_pauses_longer_between_checkpoints():
    ingest, _ = make_ingest(make_config(time="ts", window="1m"))
    late = T0 + 1000 * MINUTE
    ingest.observe(EVENTS, Probe(late, 2000, 1))
    for users in (range(1000), range(1000, 2000)):
        consume(
            ingest, events(({"user": n, "ts": T0 + n * 7 % 1000 * MINUTE + n} for n in users), first=users[0]), late
        )
    shards, _, _ = written(ingest.checkpoint(late))
    assert shards == {("web", T0 + n * 7 % 1000 * MINUTE): cells([n, n + 1000]) for n in range(1000)}
    assert not ingest.is_due(late + 11_000) and ingest.is_due(late + 12_000)


def test_an_event_that_missed_its_pane_reaches_its_window_and_one_that_missed_its_window_is_late():
    ingest, outcomes = make_ingest(make_config(snapshot_every="20m"))
    ingest.observe(EVENTS, Probe(T0 + 81 * MINUTE, end=0, partitions=1))
    batch = events([{"user": 1}], T0 + 59 * MINUTE) + events([{"user": 2}], T0 + 61 * MINUTE, 1)
    consume(ingest, batch, T0 + 82 * MINUTE)
    assert written(ingest.checkpoint(T0))[0] == {("web", T0 + 80 * MINUTE): cells([2])}
    assert outcomes["web", "late"] == 1


def test_a_commit_is_trusted_only_by_the_streams_that_made_it():
    ingest, _ = make_ingest(make_config())
    commit = ingest.checkpoint(T0).commits[EVENTS]
    assert ingest.read_from("events", commit) is None
    assert ingest.read_from("events", Commit(5, "")) == T0 - HOUR
    with_new_stream, _ = make_ingest(make_config({"web": {}, "new": {"start": "2025-01-01T00:00:00Z"}}))
    assert with_new_stream.read_from("events", commit) == 0
    for change in ({"end": "2030-01-01T00:00:00Z"}, {"id": "corrected"}, {"where": {"a": [1, 2]}}, {"time": "ts"}):
        assert make_ingest(make_config(**change))[0].read_from("events", commit) is not None
    assert make_ingest(make_config(), token="registered again")[0].read_from("events", commit) is not None


def test_the_note_of_the_most_streams_that_a_topic_may_have_fits_a_commit():
    ingest, _ = make_ingest(make_config({f"s{n}": {} for n in range(250)}))
    ingest.observe(EVENTS, Probe(T0, 0, 1))
    assert len(ingest.checkpoint(T0).commits[EVENTS].note) <= 4096  # offset.metadata.max.bytes


def test_a_stream_that_loses_most_of_its_events_is_warned_of_once_with_the_cure():
    streams = {
        "web": {},
        "unit": {"time": "ts", "time_unit": "ms"},
        "typo": {"id": "usr"},
        "few": {"where": {"user": 1}},
    }
    ingest, outcomes = make_ingest(make_config(streams))
    consume(ingest, events({"user": n, "ts": T0 // 1000} for n in range(50)))
    watch = LossWatch(outcomes)
    typo, unit = watch.warnings()
    assert "streams.typo" in typo and "rejected" in typo and "streams.unit" in unit and "time_unit" in unit
    assert not list(watch.warnings())


def test_past_its_memory_limit_a_writer_goes_on_under_new_keys(monkeypatch):
    monkeypatch.setattr(ingest_module, "_MAX_SHARD_BYTES", 1)
    ingest, _ = make_ingest(make_config())
    keys = set()
    for user in range(2):
        consume(ingest, events([{"user": user}], first=user), T0)
        checkpoint = ingest.checkpoint(T0)
        keys.add(checkpoint.steps[0][0].key)
        assert written(checkpoint)[0] == {("web", T0): cells([user])}
    assert len(keys) == 2


def test_a_window_is_not_finished_by_a_schemas_file_that_would_now_give_other_ids(tmp_path):
    def config_with(number):
        (tmp_path / "e.proto").write_text(f'syntax = "proto3"; message E {{ string user = {number}; }}')
        return make_config(format="protobuf", schema=str(tmp_path / "e.proto"))

    history = StreamHistory(register(config_with(1).streams["web"], T0))
    config = config_with(22)
    history.read(reading_entry(config.streams["web"], history, T0, False))
    assert [feed.since for feed in inputs_of(config, config.streams["web"], history)[0]] == [T0 + HOUR]
