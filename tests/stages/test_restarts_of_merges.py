"""A merge of counts through restarts with other files. Each test gives the raw number of occupied cells."""

import itertools
import json
from collections import Counter

from stream_app.inputs.events.record import Record
from stream_app.inputs.events.schemas import Schemas
from stream_app.records.shards import entry_record, read_entry
from stream_app.stages.agreements.amendments import reading_entry, skip_entry
from stream_app.stages.agreements.budgets import affordable_windows, last_snapshots
from stream_app.stages.agreements.history import StreamHistory
from stream_app.stages.agreements.registration import register
from stream_app.stages.ingest.progress import Probe
from stream_app.stages.ingest.stage import Ingest
from stream_app.stages.snapshot.stage import Snapshots
from tests.helpers import EVENTS, MINUTE, T0, make_config

EPSILON = 1e4  # so that there is no noise


class Site:
    """Times are in minutes."""

    def __init__(self):
        self.log, self.events, self.commit, self.cells = [], [], None, {}

    def histories(self):
        found = {}
        for entry in (read_entry(record.value) for record in self.log if record.value):
            if entry.stream in found:
                found[entry.stream].read(entry)
            else:
                found[entry.stream] = StreamHistory(entry)
        return found

    def write(self, entries):
        self.log += [entry_record(self.config.topics, entry) for entry in entries if entry]

    def start(self, minute, streams, merges=("ab",), **keys):
        streams = {name: own | {"where": {"to": name}} for name, own in streams.items()}
        merges = {names: {"streams": list(names), "epsilon": EPSILON} for names in merges}
        config = self.config = make_config(streams, merges, **{"publish": "count", "time": "t", "grace": "0s"} | keys)
        now, logged = T0 + minute * MINUTE, self.histories()
        self.write(register(stream, now, logged) for name, stream in config.all_streams.items() if name not in logged)
        logged = self.histories()
        self.write(reading_entry(stream, logged[name], now, False) for name, stream in config.all_streams.items())
        drafted, lasts = {name: each.drafted for name, each in logged.items()}, last_snapshots(config, logged)
        self.write(skip_entry(merge, logged[name], drafted, lasts[name], now) for name, merge in config.hidden.items())
        self.affordable, ingest = (
            affordable_windows(config, logged),
            Ingest(config, self.histories(), Counter(), Schemas()),
        )
        ingest.position = 0 if ingest.read_from("events", self.commit) is not None else self.commit.offset
        ingest.assign(EVENTS, ingest.position, self.commit)
        return ingest

    def send(self, to, count, minute):
        for user in range(len(self.events), len(self.events) + count):
            value = {"user": user, "device": user, "to": to, "t": T0 + minute * MINUTE}
            self.events.append(Record(user, T0, json.dumps(value).encode()))

    def run(self, ingest, *minutes, delivered=None, drafts=""):
        for now in (T0 + minute * MINUTE for minute in minutes):
            ingest.observe(EVENTS, Probe(now, len(self.events), 1))
            ingest.consume(EVENTS, self.events[ingest.position :], len(self.events))
            ingest.position, checkpoint = len(self.events), ingest.checkpoint(now)
            self.log += filter(delivered, itertools.chain(*checkpoint.steps))
            self.commit = self.commit if delivered else checkpoint.commits[EVENTS]
            self.publish(drafts.encode())

    def publish(self, prefix):
        stage, position = Snapshots(self.config), 0
        stage.affordable.update(self.affordable)
        while position < len(self.log):
            for record in (record for record in self.log[position:] if record.key.startswith(prefix)):
                stage.read(record.key, record.value)
            position, (public, private) = len(self.log), stage.act()
            self.log += private
            for document in (json.loads(record.value) for record in public):
                self.cells[document["stream"], document["as_of"][11:16]] = document["cells"][0]


def test_a_merge_that_resumes_leaves_out_what_its_members_counted_without_it():
    site = Site()
    ingest = site.start(0, {"a": {"budget": 2 * EPSILON}, "b": {}})
    site.run(ingest, 61, 121)
    site.send("b", 50, 110)
    site.run(ingest, 126)
    ingest = site.start(130, {"a": {"budget": 20 * EPSILON}, "b": {}})
    site.send("b", 7, 135)
    site.run(ingest, 136, 181)
    site.send("b", 10, 190)
    site.run(site.start(191, {"a": {"budget": 20 * EPSILON}, "b": {}}), 192, 241)
    assert {time: cells for (name, time), cells in site.cells.items() if name == "ab"} == {"01:00": 0, "04:00": 10}
    assert (site.cells["b", "03:00"], site.cells["b", "04:00"]) == (7, 10)


def test_one_members_late_events_stay_late_when_anothers_id_changes():
    site = Site()
    ingest = site.start(0, {"a": {"grace": "10m"}, "b": {}})
    site.send("b", 10, 10)
    site.run(ingest, 11, 61)
    site.send("b", 50, 50)
    site.run(site.start(65, {"a": {"grace": "10m", "id": "device"}, "b": {}}), 66, 71)
    assert site.cells["b", "01:00"] == site.cells["ab", "01:00"] == 10


def test_a_crash_between_the_marks_of_two_merges_leaves_an_event_late_for_both():
    site, streams = Site(), {"a": {}, "b": {}, "c": {}}
    ingest = site.start(0, streams, ("ab", "ac"))
    site.send("a", 10, 10)
    site.run(ingest, 11)
    site.run(ingest, 61, delivered=lambda record: record.key.startswith(b"ab/"))
    site.send("a", 50, 50)
    site.run(site.start(63, streams, ("ab", "ac")), 64)
    assert [site.cells[name, "01:00"] for name in ("a", "ab", "ac")] == [10, 10, 10]


def test_the_marks_of_a_worker_that_slept_through_a_new_merge_overspend_no_budget():
    site, streams = Site(), {"a": {"budget": 4 * EPSILON}, "b": {}}
    asleep = site.start(0, streams, ())
    site.run(site.start(2, streams), 241)
    site.run(asleep, 242, delivered=bool)
    assert sum(name in ("a", "ab") for name, _ in site.cells) == 4


def test_a_merges_draft_finishes_its_members_window_although_the_budget_is_lowered():
    site = Site()
    ingest = site.start(0, {"a": {"budget": 100 * EPSILON}, "b": {}}, snapshot_every="30m")
    site.run(ingest, 61)
    site.run(ingest, 91, drafts="ab/")
    ingest = site.start(92, {"a": {"budget": 3 * EPSILON}, "b": {}}, snapshot_every="30m")
    site.send("a", 50, 100)
    site.run(ingest, 101, 500)
    assert site.cells["a", "02:00"] == site.cells["ab", "02:00"] == 50 and ("a", "02:30") not in site.cells
