"""A merge of counts counts what its members counted, and spends their budgets."""

import itertools
import json

import pytest
from msgspec.structs import replace

from stream_app.records.shards import Done, Shard, Watermark, entry_record, read_entry
from stream_app.stages.agreements.doubts import budget_doubts
from stream_app.stages.agreements.life import lives
from stream_app.stages.agreements.registration import check_unchanged, planned, register
from stream_app.stages.ingest.cutoffs import commit_tag
from stream_app.stages.ingest.progress import Probe
from stream_app.stages.local import LocalPipeline
from stream_app.stages.snapshot.stage import Snapshots
from stream_app.windows.times import DAY, HOUR, LAST_TIME, rfc3339
from tests.helpers import EVENTS, MINUTE, T0, command, config_text, consume, events, make_config, make_ingest

COUNT = {"publish": "count", "time": "t"}


def merge_of(*names, epsilon=1):
    return {"streams": list(names), "epsilon": epsilon}


def figures(streams, *visits):
    """Each visit is a stream, its users, their time and when they are sent, in minutes."""
    streams = {name: keys | {"where": {"to": name}} for name, keys in streams.items()}
    pipeline, found = LocalPipeline(make_config(streams, {"m": merge_of("a", "b", epsilon=1e4)}, **COUNT), T0), []
    for name, users, time, sent in visits:
        found += pipeline.advance(T0 + sent * MINUTE)
        values = [json.dumps({"user": user, "to": name, "t": T0 + time * MINUTE}).encode() for user in users]
        pipeline.send("events", values, T0 + sent * MINUTE)
    records = map(json.loads, found + pipeline.advance(T0 + 119 * MINUTE))
    return {r["quantity"]: r["value"] for r in records if r["name"] == "m"}


def test_each_members_events_have_its_own_grace():
    visits = [("a", range(500), 10, 10), ("a", range(500, 1500), 59, 65), ("b", range(2000, 2300), 59, 65)]
    found = figures({"a": {}, "b": {"grace": "10m"}}, *visits)
    assert (found["union"], found["intersection"]) == pytest.approx((800, 0), abs=12)


def test_an_end_inside_a_window_cuts_that_member_alone():
    visits = [("a", range(1000), 10, 10), ("b", range(1000, 2000), 40, 40), ("a", range(5000, 6000), 41, 41)]
    found = figures({"a": {"end": rfc3339(T0 + 30 * MINUTE)}, "b": {}}, *visits)
    assert (found["union"], found["intersection"]) == pytest.approx((2000, 0), abs=25)


def deployed(config, hours, now=T0, logged=None):
    """The histories once the file has run for so long."""
    histories = planned(config, logged or {}, now)
    for name in config.all_streams:
        histories[name].deployed = now
        histories[name].read(Done(version=2, stream=name, as_of=T0 + hours * HOUR))
    return histories


@pytest.mark.parametrize(
    ("keys", "origin"),
    [({}, 31 * HOUR), ({"window": "1d", "calendar": "UTC"}, 2 * DAY), ({"window": "3h", "slide": "1h"}, 31 * HOUR)],
)
def test_a_merge_backfills_only_together_with_its_members(keys, origin):
    keys = COUNT | keys | {"start": rfc3339(T0)}
    config, now = make_config({"a": {}, "b": {}}, {"m": merge_of("a", "b")}, **keys), T0 + 30 * HOUR + 5
    assert planned(config, {}, now)["m"].schedule.origin == T0
    later = planned(config, deployed(make_config({"a": {}, "b": {}}, **keys), 24), now)["m"]
    assert later.schedule.origin == T0 + origin
    check_unchanged(config.hidden["m"], later.registration)


def hours(config, histories=None):
    lasts = {
        name: life.last for name, life in lives(config, planned(config, histories or {}, T0)).items() if life.stream
    }
    return {name: None if last == LAST_TIME else (last - T0) // HOUR for name, last in lasts.items()}


def test_a_merge_spends_each_members_budget_and_stops_with_the_first():
    config = make_config(
        {"a": {"budget": 4}, "b": {"budget": 10}, "c": {}}, {"m": merge_of("a", "b", "c")}, **COUNT, epsilon=1
    )
    assert hours(config) == {"a": 2, "b": 8, "c": None, "m": 2}
    config = make_config({"a": {"budget": 2}, "b": {}}, {"m": merge_of("a", "b", epsilon=5)}, **COUNT, epsilon=1)
    assert hours(config) == {"a": 0, "b": None, "m": 0}
    assert "publishes nothing" in next(budget_doubts(config, planned(config, {}, T0))).text


def test_what_a_merge_has_spent_stays_spent_and_a_raised_budget_does_not_overspend_another():
    def config(a, merges):
        return make_config({"a": {"budget": a}, "b": {"budget": 10}}, merges, **COUNT, epsilon=1)

    merges = {"m": merge_of("a", "b")}
    histories = deployed(config(4, merges), 2)
    assert hours(config(4, None), histories) == {"a": 2, "b": 8}
    histories["b"].read(Done(version=2, stream="b", as_of=T0 + 7 * HOUR))
    assert hours(config(100, merges), histories) == {"a": 97, "b": 7, "m": 3}


def test_an_upgrade_warns_of_a_nearer_end_and_finishes_the_window_that_has_a_draft():
    config = make_config(
        {"a": {"budget": 6}, "b": {}}, {"m": merge_of("a", "b")}, **COUNT, epsilon=1, snapshot_every="30m"
    )
    histories = deployed(config, 4)
    assert not list(budget_doubts(config, histories))
    histories["m"].registration = replace(histories["m"].registration, rules=0)
    for name in "am":
        histories[name].read(Done(version=2, stream=name, as_of=T0 + 4 * HOUR + 30 * MINUTE))
    assert hours(config, histories) == {"a": 5, "b": None, "m": 5}
    assert "now stops at 2026-01-01T05:00:00Z, and not at 2026-01-01T06" in next(budget_doubts(config, histories)).text


def test_a_window_that_has_a_draft_is_finished_although_the_budget_is_lowered():
    config = make_config(**COUNT, epsilon=1, budget=1, snapshot_every="30m")
    stage = Snapshots(config)
    for entry in (
        register(config.streams["web"], T0),
        Done(version=2, stream="web", as_of=T0 + 90 * MINUTE, sums=((0,),)),
        Watermark(version=2, stream="web", through=T0 + 9 * HOUR, writer="w", partitions=(0,), of=1),
    ):
        stage.read(*entry_record(config.topics, entry)[2:])
    assert [read_entry(record.value).as_of for record in stage.act()[1] if record.value] == [T0 + 2 * HOUR]


@pytest.mark.parametrize("keys", [{}, {"window": "1d", "calendar": "Asia/Tokyo"}])
def test_a_stream_that_gets_its_budget_back_reads_again_and_a_huge_budget_is_no_trouble(keys):
    def tag(merges, budget=4):
        config = make_config({"a": {"budget": budget}, "b": {}}, merges, **COUNT, epsilon=1, **keys)
        histories = planned(config, {}, T0)
        histories["a"].registration = replace(histories["a"].registration, token="t")
        return commit_tag(config.streams["a"], "events", histories, lives(config, histories)["a"])

    merges = {"m": merge_of("a", "b")}
    assert tag(merges) != tag(None) and tag(merges, 1e12) == tag(None, 1e12)


def test_check_shows_that_a_merge_spends_the_budget(tmp_path):
    text = config_text({"a": {"budget": 4}, "b": {}}, {"m": merge_of("a", "b")}, **COUNT, epsilon=1, start=rfc3339(T0))
    (tmp_path / "c.toml").write_text(text)
    printed = command("check", "--offline", tmp_path / "c.toml").stdout
    assert "the budget of 4 is spent, with its merges (m), and publication stops, at 2026-01-01T02:00:00Z" in printed
    assert "the last window ends at 2026-01-01T02:00:00Z" in printed


def test_late_events_of_a_rolling_stream_leave_few_shards():
    config = make_config(window="10m", slide="1m", grace="0s", time="t", buckets=256, levels=2)
    ingest, stage, live, offset = make_ingest(config)[0], Snapshots(config), {}, 0
    steps = [[entry_record(config.topics, register(config.streams["web"], T0))]]
    for now in range(T0, T0 + HOUR, 10_000):
        ingest.observe(EVENTS, Probe(now, offset + 10, 1))
        consume(ingest, events(({"user": offset + n, "t": now - n * MINUTE} for n in range(10)), first=offset), now)
        steps, offset = steps + ingest.checkpoint(now).steps, offset + 10
        while any(steps):
            for record in (each for each in itertools.chain(*steps) if each.topic == config.topics.shards):
                stage.read(record.key, record.value)
                live[record.key] = record.value
            steps = stage.act()
    assert 10 <= sum(isinstance(read_entry(value), Shard) for value in live.values() if value) <= 20
