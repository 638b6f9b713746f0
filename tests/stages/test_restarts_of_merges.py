"""A merge of counts through restarts with other files. Each test gives the raw number of occupied cells."""

from tests.stages.site import EPSILON, Site


def start(site, minute, streams, merges=("ab",), **keys):
    streams = {name: own | {"where": {"to": name}} for name, own in streams.items()}
    merges = {names: {"streams": list(names), "epsilon": EPSILON} for names in merges}
    return site.start(minute, streams, merges, **{"publish": "count", "kind": "occupancy"} | keys)


def test_a_merge_that_resumes_leaves_out_what_its_members_counted_without_it():
    site = Site()
    ingest = start(site, 0, {"a": {"budget": 2 * EPSILON}, "b": {}})
    site.run(ingest, 61, 121)
    site.send(50, 110, to="b")
    site.run(ingest, 126)
    ingest = start(site, 130, {"a": {"budget": 20 * EPSILON}, "b": {}})
    site.send(7, 135, to="b")
    site.run(ingest, 136, 181)
    site.send(10, 190, to="b")
    site.run(start(site, 191, {"a": {"budget": 20 * EPSILON}, "b": {}}), 192, 241)
    assert {time: cells for (name, time), cells in site.figures.items() if name == "ab"} == {"01:00": 0, "04:00": 10}
    assert (site.figures["b", "03:00"], site.figures["b", "04:00"]) == (7, 10)


def test_one_members_late_events_stay_late_when_anothers_id_changes():
    site = Site()
    ingest = start(site, 0, {"a": {"grace": "10m"}, "b": {}})
    site.send(10, 10, to="b")
    site.run(ingest, 11, 61)
    site.send(50, 50, to="b")
    site.run(start(site, 65, {"a": {"grace": "10m", "id": "device"}, "b": {}}), 66, 71)
    assert site.figures["b", "01:00"] == site.figures["ab", "01:00"] == 10


def test_a_crash_between_the_marks_of_two_merges_leaves_an_event_late_for_both():
    site, streams = Site(), {"a": {}, "b": {}, "c": {}}
    ingest = start(site, 0, streams, ("ab", "ac"))
    site.send(10, 10, to="a")
    site.run(ingest, 11)
    site.run(ingest, 61, delivered=lambda record: record.key.startswith(b"ab/"))
    site.send(50, 50, to="a")
    site.run(start(site, 63, streams, ("ab", "ac")), 64)
    assert [site.figures[name, "01:00"] for name in ("a", "ab", "ac")] == [10, 10, 10]


def test_the_marks_of_a_worker_that_slept_through_a_new_merge_overspend_no_budget():
    site, streams = Site(), {"a": {"budget": 4 * EPSILON}, "b": {}}
    asleep = start(site, 0, streams, ())
    site.run(start(site, 2, streams), 241)
    site.run(asleep, 242, delivered=bool)
    assert sum(name in ("a", "ab") for name, _ in site.figures) == 4


def test_a_merges_draft_finishes_its_members_window_although_the_budget_is_lowered():
    site = Site()
    ingest = start(site, 0, {"a": {"budget": 100 * EPSILON}, "b": {}}, snapshot_every="30m")
    site.run(ingest, 61)
    site.run(ingest, 91, drafts="ab/")
    ingest = start(site, 92, {"a": {"budget": 3 * EPSILON}, "b": {}}, snapshot_every="30m")
    site.send(50, 100, to="a")
    site.run(ingest, 101, 500)
    assert site.figures["a", "02:00"] == site.figures["ab", "02:00"] == 50 and ("a", "02:30") not in site.figures
