"""A stream that is resumed, changed, ended or removed. Windows last an hour, and figures have no noise."""

import json

import pytest

from korsketch import KorsketchError, OccupancySketch
from stream_app.cli.status import show
from stream_app.records.commits import Partition
from stream_app.records.shards import Ids, entry_record, read_entry, shard_partition
from stream_app.stages.snapshot.stage import Snapshots
from stream_app.stages.startup.journal import Journal
from stream_app.stages.startup.removal import remove
from stream_app.windows.times import rfc3339
from tests.helpers import MINUTE, T0
from tests.stages.site import EPSILON, Site

COUNT = {"publish": "count"}
KEPT_FOR_GOOD = {"registration", "done", "ending", "overflow"}


def at(minute):
    return rfc3339(T0 + minute * MINUTE)


def hours(site, ingest, first, last, ids=100, **fields):
    for hour in range(first, last):
        site.send(ids, 60 * hour + 10, **fields)
        if ingest:
            site.run(ingest, 60 * hour + 61)


def status(site, capsys):
    (journal := Journal(site.log, site.config, is_dry=True)).read()
    holders = set(filter(journal.holds_ids, journal.histories))
    show(site.config, journal.histories, holders, site.log.now(), as_json=True, is_batch=False)
    found = json.loads(capsys.readouterr().out)
    return {each["name"]: each for each in found["streams"]} | {"total": found["epsilon_spent"]}


STOPS = {
    "budget": ({"budget": 2 * EPSILON}, True),
    "end": ({"end": at(120)}, True),
    "dropped": (None, True),
    "outage": ({}, False),
}


@pytest.mark.parametrize("allows_gaps", [False, True])
@pytest.mark.parametrize("loses_commits", [False, True])
@pytest.mark.parametrize("stop", STOPS)
def test_windows_whose_input_has_expired_are_left_out(stop, loses_commits, allows_gaps, capsys):
    site, (keys, runs_on) = Site(), STOPS[stop]
    hours(site, ingest := site.start(0, {"web": COUNT | (keys or {}), "other": COUNT}), 0, 2)
    ingest = site.start(122, {"other": COUNT}) if keys is None else ingest
    hours(site, runs_on and ingest, 2, 6)
    site.expire(4 * 60)
    site.compact()
    if loses_commits:
        site.log.groups.clear()
    ingest = site.start(365, {"web": COUNT | {"allow_gaps": allows_gaps}, "other": COUNT})
    hours(site, ingest, 6, 7)
    figures = {f"0{hour}:00": 100 for hour in (1, 2, 6, 7)}
    if allows_gaps:
        assert site.of("web") == figures | {"03:00": 0, "04:00": 0, "05:00": 100}
        return
    # The topic's first record is from 04:10, so nothing shows that it had none just before.
    assert site.of("web") == figures and any(f"up to {at(300)}" in line for line in site.said)
    assert len(site.of("other")) == (7 if runs_on else 4)
    site.compact()
    web = status(site, capsys)["web"]
    assert (web["state"], web["windows_left_out"], web["epsilon_spent"]) == ("running", 3, 7 * EPSILON)
    assert at(120) in web["reason"] and at(300) in web["reason"]


def test_a_stream_that_resumes_with_its_input_whole_leaves_out_nothing():
    site = Site()
    hours(site, site.start(0, {"web": COUNT | {"budget": EPSILON}}), 0, 3)
    site.expire(5)
    hours(site, site.start(185, {"web": COUNT}), 3, 4)
    assert list(site.of("web").values()) == [100] * 4 and not site.said


def test_cohorts_begin_afresh_after_a_gap():
    site, keys = Site(), COUNT | {"cohorts": 1}
    hours(site, site.start(0, {"web": keys | {"budget": 2 * EPSILON}}), 0, 5, ids=range(100))
    site.expire(3 * 60)
    hours(site, site.start(305, {"web": keys}), 5, 6, ids=range(100))
    # A record with no earlier window has two numbers, and its `new` has the warning.
    assert site.of("web") == {"01:00": [100, 0], "02:00": [0, 0, 100], "05:00": [100, 0], "06:00": [0, 0, 100]}


def test_records_that_expire_under_a_running_worker_leave_their_window_out():
    site = Site()
    hours(site, ingest := site.start(0, {"web": COUNT}), 0, 1)
    hours(site, None, 1, 4)
    site.expire(2 * 60)
    site.run(ingest, 241)
    assert site.of("web") == {"01:00": 100, "04:00": 100}


def test_a_members_gap_is_its_merges_too():
    site, merges = Site(), {"both": {"streams": ["a", "b"], "epsilon": EPSILON}}
    streams = {"a": COUNT, "b": COUNT | {"allow_gaps": True}}
    hours(site, site.start(0, streams, merges), 0, 1)
    hours(site, None, 1, 4)
    site.expire(2 * 60)
    site.run(site.start(245, streams, merges), 246)
    assert site.of("a") == site.of("both") == {"01:00": 100, "04:00": 100} and len(site.of("b")) == 4


@pytest.mark.parametrize("snapshots_first", [False, True])
@pytest.mark.parametrize("expires", [False, True])
def test_a_raised_max_ids_publishes_only_what_is_whole_in_any_order_of_restarts(snapshots_first, expires):
    site = Site()
    ingest = site.start(0, {"web": COUNT | {"max_ids": 100}})
    for _ in range(2):  # each of two writers stays under the limit, and so keeps every hash
        site.send(80, 10)
        site.run(ingest, 11)
        ingest = site.start(12, {"web": COUNT | {"max_ids": 100}})
    site.run(ingest, 61)
    ingest = site.start(62, {"web": COUNT | {"max_ids": 100}})
    hours(site, ingest, 1, 4, ids=60)
    assert site.of("web") == {} and site.life("web").cause.name == "MAX_IDS"
    if expires:
        site.expire(2 * 60)
    if snapshots_first:
        site.configure({"web": COUNT | {"max_ids": 1000}})
        site.publish()
    site.run(site.start(245, {"web": COUNT | {"max_ids": 1000}}), 246)
    assert site.of("web") == {"01:00": 160, "04:00": 60} | ({} if expires else {"02:00": 60, "03:00": 60})


def test_a_running_count_that_passes_max_ids_stops_alone_and_finishes_its_window_once_that_is_raised():
    site, keys = Site(), {"snapshot_every": "20m"}
    streams = {"web": COUNT | {"max_ids": 100}, "other": COUNT}
    ingest = site.start(0, streams, **keys)
    for minute in (5, 25):
        site.send(80, minute)
        site.run(ingest, minute + 16)
    site.run(site.start(45, streams, **keys), 61)
    assert site.of("web") == {"00:20": 80} and site.of("other")["01:00"] == 160 and "max_ids" in site.said[0]
    site.run(site.start(65, {"web": COUNT, "other": COUNT}, **keys), 66)
    assert site.of("web") == site.of("other")


def test_a_rolling_stream_that_passes_a_lowered_max_ids_in_an_old_pane_stops_and_loses_no_id():
    site, keys = Site(), {"window": "3h", "slide": "1h"}
    hours(site, site.start(0, {"web": COUNT}, **keys), 0, 3, ids=100)
    site.log.groups[site.config.prefix] = {}  # so the old panes are read again
    site.run(site.start(182, {"web": COUNT | {"max_ids": 50}}, **keys), 183)
    hours(site, site.start(184, {"web": COUNT | {"max_ids": 50}}, **keys), 3, 5, ids=100)
    cause = site.life("web").cause
    site.run(site.start(305, {"web": COUNT}, **keys), 306, 361)
    assert site.of("web") == {"03:00": 300, "04:00": 300, "05:00": 300, "06:00": 200} and cause.name == "MAX_IDS"


def test_the_start_that_a_refusal_suggests_has_all_its_events_although_they_lag():
    site = Site()
    for hour in range(12):
        for lag in range(3):
            site.send(30, 60 * (hour - lag) + 10, arrives=60 * hour + 10)
    site.expire(5 * 60)
    with pytest.raises(KorsketchError, match="set start to") as refusal:
        site.start(720, {"web": COUNT | {"start": at(0)}})
    site.run(site.start(720, {"web": COUNT | {"start": str(refusal.value).split("set start to ")[1][:20]}}), 721)
    assert site.of("web") == {"07:00": 90, "08:00": 90, "09:00": 90, "10:00": 90, "11:00": 60, "12:00": 30}


@pytest.mark.parametrize("kind", ["exact", "occupancy"])
@pytest.mark.parametrize("snapshots", [None, "20m"])
def test_a_changed_filter_begins_with_the_next_window(kind, snapshots, capsys):
    site, keys = Site(), {"kind": kind, "snapshot_every": snapshots}

    def send(minute):
        site.send(3, minute, page="old")
        site.send(10, minute, page="new")

    ingest = site.start(0, {"web": COUNT | {"where": {"page": "old"}}}, **keys)
    send(10)
    site.run(ingest, 25)
    ingest = site.start(30, {"web": COUNT | {"where": {"page": "new"}}}, **keys)
    assert site.said == [f"streams.web: this file changes where; that will begin with the window of {at(60)}"]
    assert f"begins at {at(60)}" in status(site, capsys)["web"]["reason"]
    send(40)
    send(70)
    site.run(ingest, 71, 121)
    assert (site.of("web")["01:00"], site.of("web")["02:00"]) == (6, 10)


def test_a_rolling_stream_takes_a_changed_filter_at_its_next_pane_by_each_events_own_time():
    site, keys = Site(), {"slide": "20m", "grace": "15m"}
    site.send(1, 0, page="old")
    site.run(site.start(0, {"web": COUNT | {"where": {"page": "old"}}}, **keys), 25)
    ingest = site.start(30, {"web": COUNT | {"where": {"page": "new"}}}, **keys)
    for minute in (35, 45):
        site.send(3, minute, page="old", arrives=46)
        site.send(10, minute, page="new", arrives=46)
    site.run(ingest, 47, 76)
    assert f"pane of {at(40)}" in site.said[0] and site.of("web") == {"01:00": 14}


def test_a_merge_leaves_out_the_windows_in_which_it_missed_a_members_filter():
    def streams(side):
        return {"a": COUNT | {"where": {"side": side}}, "b": COUNT | {"where": {"side": "none"}}}

    site, merges = Site(), {"both": {"streams": ["a", "b"], "epsilon": EPSILON}}
    hours(site, site.start(0, streams("x"), merges), 0, 1, side="x")
    site.start(62, streams("y"))
    hours(site, None, 1, 3, side="x")
    ingest = site.start(135, streams("x"), merges)
    hours(site, ingest, 3, 4, side="x")
    assert site.of("a") == {"01:00": 100, "02:00": 100, "03:00": 0, "04:00": 100}
    assert site.of("both") == {"01:00": 100, "02:00": 100, "04:00": 100}


def test_events_that_are_read_again_for_one_stream_are_not_late_for_another():
    site = Site()
    hours(site, site.start(0, {"web": COUNT | {"start": at(0)}}), 0, 3)
    site.outcomes.clear()
    site.run(site.start(185, {"web": COUNT | {"start": at(0)}, "new": COUNT | {"start": at(0)}}), 186)
    assert +site.outcomes == {("new", "counted"): 300}


@pytest.mark.parametrize("keys", [{"slide": "20m"}, {"cohorts": 3}, {"slide": "20m", "kind": "occupancy"}])
@pytest.mark.parametrize("stop", [{"end": at(120)}, {"budget": 2 * EPSILON}])
def test_a_stream_that_is_over_holds_nothing(keys, stop, capsys):
    site = Site()
    hours(site, site.start(0, {"web": COUNT | keys | stop}), 0, 3)
    web = status(site, capsys)["web"]
    assert site.held("web") <= KEPT_FOR_GOOD and web["holds_ids_until"] is None
    assert web["state"] == ("ended" if "end" in stop else "stopped")


def test_what_was_counted_past_a_new_end_is_deleted_and_counted_again_if_it_goes_on():
    site = Site()
    hours(site, ingest := site.start(0, {"web": COUNT}), 0, 1)
    site.send(50, 70)
    site.run(ingest, 71)
    site.run(site.start(72, {"web": COUNT | {"end": at(60)}}), 73)
    assert site.held("web") <= KEPT_FOR_GOOD
    site.compact()
    site.run(site.start(130, {"web": COUNT}), 131)
    assert site.of("web") == {"01:00": 100, "02:00": 50}


def test_a_rolling_stream_that_goes_on_after_its_end_reads_its_panes_again_or_leaves_them_out():
    for expires, figures in [(False, {"02:00": 200, "03:00": 200, "04:00": 200}), (True, {"02:00": 200})]:
        site, keys = Site(), COUNT | {"window": "2h", "slide": "1h"}
        hours(site, site.start(0, {"web": keys | {"end": at(120)}}), 0, 4)
        site.expire(2 * 60 * expires)
        site.run(site.start(245, {"web": keys}), 246)
        assert site.of("web") == figures


def test_a_stream_that_goes_on_waits_for_no_hashes_that_its_end_deleted():
    site, keys = Site(), {"window": "3h", "slide": "1h"}
    hours(site, ingest := site.start(0, {"web": COUNT | {"end": at(420)}}, **keys), 0, 6)
    site.compact()  # the early Dones go, so a reader puts off the hashes of the last panes
    hours(site, ingest, 6, 7)
    site.send(100, 430)
    site.run(site.start(435, {"web": COUNT}, **keys), 481, drafts="nothing")
    where = Partition(site.config.topics.shards, shard_partition("web"))
    stage = Snapshots(site.config, reread=lambda _: ((r.offset, r.key, r.value) for r in site.log.read(where)))
    for record in site.log.read(where):
        stage.read(record.key, record.value, record.timestamp, record.offset)
    site.compact()
    drafts = [
        json.loads(read_entry(each.value).record) for each in stage.act()[1] if b"/draft/" in each.key and each.value
    ]
    assert [each["ids"] for each in drafts] == [[300]]


def test_removal_deletes_the_state_and_keeps_the_name_and_what_was_spent(capsys):
    site, keys = Site(), {"snapshot_every": "20m"}
    asleep = site.start(0, {"web": COUNT, "other": COUNT}, **keys)
    site.send(100, 10)
    site.run(asleep, 21)
    with pytest.raises(KorsketchError, match="still has web"):
        remove(site.log, site.config, ["web"])
    site.configure({"other": COUNT}, **keys)
    with pytest.raises(KorsketchError, match="never kept"):
        remove(site.log, site.config, ["web", "wbe"])
    web = status(site, capsys)["web"]
    assert web["state"] == "absent" and web["holds_ids_until"].startswith("9999")
    for _ in range(2):
        done = remove(site.log, site.config, ["web"]).last_dones["web"]
        assert site.held("web") == {"registration", "done", "ending"} and not done.sums
    site.send(100, 30)
    site.run(asleep, 41, 61)
    site.compact()
    assert site.held("web") <= KEPT_FOR_GOOD and site.of("web") == {"00:20": 100} and site.of("other")["01:00"] == 200
    found = status(site, capsys)
    assert [found["web"][key] for key in ("state", "epsilon_spent", "holds_ids_until")] == ["removed", EPSILON, None]
    assert found["total"] == 2 * EPSILON
    with pytest.raises(KorsketchError, match="has been removed"):
        site.start(65, {"web": COUNT}, **keys)


def test_removal_deletes_the_release_that_a_running_match_has_sealed(tmp_path):
    (path := tmp_path / "theirs.json").write_text(OccupancySketch().release(1).to_json())
    site, keys = Site(), {"kind": "occupancy", "snapshot_every": "20m", "match_file": str(path)}
    site.run(site.start(0, {"web": COUNT}, **keys), 21)
    assert "release" in site.held("web")
    remove(site.log, site.configure({"other": COUNT}), ["web"])
    assert site.held("web") == {"registration", "done", "ending"}


def test_a_draft_that_removal_deletes_is_covered_by_a_done():
    site = Site()
    site.send(100, 10)
    site.run(site.start(10, {"web": COUNT}), 61)
    for records in site.log.records.values():  # as if the worker had died before its Done
        records[:] = [record for record in records if record.value and b"/done/" not in record.key]
    site.configure({"other": COUNT})
    assert remove(site.log, site.config, ["web"]).last_dones["web"].as_of == T0 + 60 * MINUTE
    late = Ids(version=3, stream="web", pane=T0 + 60 * MINUTE, writer="late", hashes=bytes(8))
    site.log.append([entry_record(site.config.topics, late)])
    site.publish()
    assert site.held("web") <= KEPT_FOR_GOOD


def test_what_a_merge_has_spent_outlives_its_skip_its_removal_and_compaction():
    site, streams = Site(), {"a": COUNT | {"budget": 9 * EPSILON}, "b": COUNT}
    merges = {"both": {"streams": ["a", "b"], "epsilon": EPSILON}}
    hours(site, site.start(0, streams, merges), 0, 2)
    hours(site, site.start(122, streams), 2, 3)
    site.run(site.start(185, streams, merges), 186)
    site.run(site.start(190, streams), 191)
    spent = site.life("both").epsilon_spent
    remove(site.log, site.config, ["both"])
    site.compact()
    hours(site, site.start(195, streams), 3, 12)
    assert site.life("both").epsilon_spent == spent == 4 * EPSILON and len(site.of("a")) == 5


def test_only_a_private_record_that_holds_a_computed_field_is_of_version_4():
    site, keys = Site(), {"computed": {"large": "user > `4`"}, "by": "large", "groups": ["true", "false"]}
    hours(site, site.start(0, {"web": COUNT | keys}), 0, 1, ids=8)
    values = [r.value for where, some in site.log.records.items() for r in some if r.value and "shards" in where.topic]
    assert site.of("web") == {"01:00": [5, 3]} and {read_entry(value).version for value in values} == {3}
    assert all(json.loads(value)["version"] == (4 if b'"computed"' in value else 3) for value in values)
    with pytest.raises(KorsketchError, match="differ in computed"):
        site.start(65, {"web": COUNT | keys | {"computed": {"large": "user > `5`"}}})
