"""The snapshot stage beside a long history: what it holds, whose turn comes first, and when it may act."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise

import pytest
from msgspec.structs import replace

from stream_app.records.ids import entries_of
from stream_app.records.shards import Ending, entry_record, read_entry, shard_partition
from stream_app.stages.snapshot.large import LargeDrafts
from stream_app.stages.snapshot.prefix import Prefix
from stream_app.stages.snapshot.stage import Snapshots
from tests.helpers import T0
from tests.stages.helpers import Aside
from tests.stages.site import EPSILON, Site

COUNT = {"publish": "count", "epsilon": EPSILON, "window": "1m", "start": "2026-01-01T00:00:00Z"}
LIVE = next(name for name in (f"live{n}" for n in range(99)) if shard_partition(name) == shard_partition("web"))


def backfilled(streams):
    site = Site()
    for minute in range(30):
        site.send(100 + minute, minute)
    site.publish = lambda _: None
    site.run(site.start(30, streams), 30)
    site.where = site.log.partitions([site.config.topics.shards])[shard_partition("web")]
    return site


@pytest.fixture
def site():
    return backfilled({"web": COUNT, LIVE: COUNT | {"start": "2026-01-01T00:29:00Z"}})


def read_again(site, offsets):
    return [(each.offset, each.key, each.value) for each in site.log.read(site.where) if each.offset in offsets]


def act(site, stage, position, seconds):
    """Reads on to the end first. Gives the position, and what it publishes."""
    for record in site.log.read(site.where, position):
        stage.read(record.key, record.value, 0, record.offset)
        position = record.offset + 1
    public, private = stage.act(seconds)
    site.log.append(private)
    return position, [json.loads(record.value) for record in public]


def turns(site, reread, seconds):
    stage, position = Snapshots(site.config, reread=reread), 0
    while stage.is_busy or list(site.log.read(site.where, position)):
        position, documents = act(site, stage, position, seconds)
        yield stage, documents


def test_later_windows_are_read_again_in_their_turn_and_a_live_stream_goes_first(site, monkeypatch):
    monkeypatch.setattr("stream_app.stages.snapshot.stage._READ_AHEAD", 4000)
    published, held = [], []
    for stage, documents in turns(site, partial(read_again, site), seconds=0):
        published += [(each["stream"], *each["ids"]) for each in documents]
        held.append(len(stage.ledgers["web"].hashes._panes))
    assert published == [(LIVE, 129), *(("web", 100 + minute) for minute in range(30))] and max(held) <= 5


def test_reading_again_stops_when_its_time_is_up_and_goes_on_from_there(site):
    given = []

    def reread(offsets):
        for each in read_again(site, offsets):
            given.append(each[0])
            yield each

    counts = [len(given) for _ in turns(site, reread, seconds=0)]
    assert max(later - each for each, later in pairwise([0, *counts])) == 1 and len(given) == len(set(given)) == 28


class TestALargeWindow:
    """Here every window is one."""

    @pytest.fixture(autouse=True)
    def begin(self, site):
        self.site, self.aside, self.position = site, Aside(), 0
        self.stage = Snapshots(site.config, large=LargeDrafts(self.aside.submit, least=100))

    def publish(self, name):
        documents = []
        for _ in range(3):
            self.position, some = act(self.site, self.stage, self.position, 9)
            documents += some
        return [each["ids"][0] for each in documents if each["stream"] == name]

    def test_is_drafted_again_if_its_records_change_meanwhile(self):
        assert self.publish("web") == []
        self.aside.finish()
        first = next(read_entry(r.value) for r in self.site.log.read(self.site.where) if r.key.startswith(b"web/ids/"))
        self.site.log.append([entry_record(self.site.config.topics, replace(first, writer="late", hashes=bytes(8)))])
        assert self.publish("web") == []
        self.aside.finish()
        assert self.publish("web") == [101]

    def test_is_given_up_when_its_stream_is_over(self):
        self.publish("web")
        ending = Ending(version=3, stream="web", token="t", at=T0)
        self.site.log.append([entry_record(self.site.config.topics, ending)])
        assert self.publish("web") == [] and [job.cancelled() for job, _ in self.aside.jobs] == [False, True]

    def test_is_dropped_if_another_worker_has_published_it(self):
        self.publish("web")
        Site.publish(self.site)
        self.aside.finish()
        assert self.publish("web") == [] and not self.stage.is_busy and len(self.site.of("web")) == 30


def test_a_live_stream_publishes_while_another_thread_is_in_the_middle_of_a_window(site, monkeypatch):
    has_begun, may_end, published, position = threading.Event(), threading.Event(), [], 0

    def slow_for_web(records, *flags):
        if (records := list(records))[0].stream == "web":
            has_begun.set()
            may_end.wait(30)
            published.append("web is counted")
        return entries_of(records, *flags)

    def submit(work):
        if work.func.__self__.stream == "web":
            return pool.submit(work)
        return aside.submit(work)

    monkeypatch.setattr("stream_app.stages.snapshot.due.entries_of", slow_for_web)
    with ThreadPoolExecutor(1) as pool:
        aside, stage = Aside(), Snapshots(site.config, large=LargeDrafts(submit, least=100))
        for _ in range(3):
            position, documents = act(site, stage, position, 9)
            published += [each["stream"] for each in documents]
            assert has_begun.wait(30)
            aside.finish()
        may_end.set()
    assert published == [LIVE, "web is counted"]


def test_streams_with_large_windows_read_them_again_one_at_a_time(monkeypatch):
    monkeypatch.setattr("stream_app.stages.snapshot.stage._READ_AHEAD", 500)
    site, aside, position, held, published = backfilled({"web": COUNT, LIVE: COUNT}), Aside(), 0, [], []
    stage = Snapshots(site.config, reread=partial(read_again, site), large=LargeDrafts(aside.submit, least=100))
    for _ in range(200):
        position, documents = act(site, stage, position, 9)
        published += documents
        held.append(len(aside.jobs))
        aside.finish()
    assert len(published) == 60 and max(held[10:]) == 1


def test_nothing_is_drafted_from_records_that_cannot_be_read_again(site):
    stages, documents = zip(*turns(site, lambda _: [], seconds=9), strict=True)
    assert sum(map(len, documents)) == 3 and stages[-1].lacks_records


@pytest.mark.parametrize(
    ("fetches", "verdicts"),
    [
        ([([0, 1], 4), ([2, 3], 9), ([4], 9), ([5, 6, 7, 8], 20)], [False, True, False, True]),
        ([([0, 2], 4), ([3, 4], 9), ([5, 6, 7, 8], 9), ([9], 11), ([10], 30)], [False, False, True, False, True]),
        ([([0], 1), ([2], 4), ([3, 4], 9)], [True, False, False]),
    ],
)
def test_a_reader_acts_at_an_end_that_it_noted_unless_compaction_has_overtaken_it(fetches, verdicts):
    prefix, found = Prefix(), []
    for offsets, end in fetches:
        for offset in offsets:
            prefix.meet(offset)
        found.append(prefix.may_act(offsets[-1] + 1, end))
    assert found == verdicts
