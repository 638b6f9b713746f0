"""The snapshot stage beside a long history: what it holds, whose turn comes first, and when it may act."""

import json

import pytest

from stream_app.records.shards import shard_partition
from stream_app.stages.snapshot.prefix import Prefix
from stream_app.stages.snapshot.stage import Snapshots
from tests.stages.site import EPSILON, Site

COUNT = {"publish": "count", "epsilon": EPSILON, "window": "1m", "start": "2026-01-01T00:00:00Z"}
LIVE = next(name for name in (f"live{n}" for n in range(99)) if shard_partition(name) == shard_partition("web"))


@pytest.fixture
def site():
    site = Site()
    for minute in range(30):
        site.send(100 + minute, minute)
    site.publish = lambda _: None
    site.run(site.start(30, {"web": COUNT, LIVE: COUNT | {"start": "2026-01-01T00:29:00Z"}}), 30)
    site.where = site.log.partitions([site.config.topics.shards])[shard_partition("web")]
    return site


def turns(site, reread, seconds):
    stage, position = Snapshots(site.config, reread=reread), 0
    while records := list(site.log.read(site.where, position)):
        for record in records:
            stage.read(record.key, record.value, 0, record.offset)
        position, (public, private) = records[-1].offset + 1, stage.act(seconds)
        site.log.append(private)
        yield stage, [json.loads(record.value) for record in public]


def test_later_windows_are_read_again_in_their_turn_and_a_live_stream_goes_first(site, monkeypatch):
    monkeypatch.setattr("stream_app.stages.snapshot.stage._READ_AHEAD", 4000)

    def reread(offsets):
        return [(each.offset, each.key, each.value) for each in site.log.read(site.where) if each.offset in offsets]

    published, held = [], []
    for stage, documents in turns(site, reread, seconds=0):
        published += [(each["stream"], *each["ids"]) for each in documents]
        held.append(len(stage.ledgers["web"].hashes._panes))
    assert published == [(LIVE, 129), *(("web", 100 + minute) for minute in range(30))] and max(held) <= 5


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
