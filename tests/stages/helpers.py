import itertools
import json
from concurrent.futures import Future

from stream_app.records.claims import is_claim
from stream_app.records.shards import entry_record, read_entry
from stream_app.records.sketches import read_published
from stream_app.stages.agreements.registration import register
from stream_app.stages.ingest.progress import Probe
from stream_app.stages.merge.stage import Merge
from stream_app.stages.snapshot.stage import Snapshots
from stream_app.windows.times import HOUR
from tests.helpers import EVENTS, MINUTE, T0, consume, events, make_ingest


def publish(config, records):
    """The records of the sketches topic that follow from these private ones."""
    snapshots, published = Snapshots(config), []
    steps = [[entry_record(config.topics, register(config.streams["web"], T0)), *records]]
    while any(steps):
        for record in itertools.chain(*steps):
            if record.topic == config.topics.shards:
                snapshots.read(record.key, record.value)
            else:
                snapshots.board.read(record.key, record.value)
                published += [] if is_claim(record.value) else [record.value]
        steps = snapshots.act()
    return published


def published(config, values):
    """Those of the first hour, which holds these events."""
    ingest, batch = make_ingest(config)[0], events(values)
    ingest.observe(EVENTS, Probe(T0 + HOUR + MINUTE, len(batch), 1))
    consume(ingest, batch)
    return publish(config, itertools.chain(*ingest.checkpoint(T0).steps))


def merged(config, values):
    merge = Merge(config)
    matches = [match for offset, value in enumerate(values) for match in merge.read(offset, value)]
    return [record for q in matches for record in merge.answer(q, [values[n] for n in q.offsets])], merge


def check_as_released(found, stored):
    """Later releases narrow a merge's bounds to agree with each other, and warn of a drowned one. All else stays."""
    for ours, theirs in zip(found, stored, strict=True):
        if ours["quantity"] != "distinct":
            assert theirs["low"] <= ours["low"] <= ours["high"] <= theirs["high"]
            ours = {key: value for key, value in ours.items() if key != "warning" or key in theirs}
            ours |= {"low": theirs["low"], "high": theirs["high"]}
        assert ours == theirs


def check_golden(config, golden):
    """Stored records open whole, and give the same estimates."""
    for key, document in golden["shards"]:
        record = entry_record(config.topics, read_entry(json.dumps(document).encode()))
        assert (record.key.decode(), json.loads(record.value)) == (key, document)
    values = [json.dumps(document).encode() for document in golden["sketches"]]
    assert [json.loads(read_published(value).to_json()) for value in values] == golden["sketches"]
    found = [json.loads(record.value) for record in merged(config, values)[0]]
    caveats = ("groups_per_id", "warning")  # a later release may say more of a figure, and nothing else may differ
    assert [
        {key: value for key, value in figure.items() if key in then or key not in caveats}
        for figure, then in zip(found, golden["estimates"], strict=True)
    ] == golden["estimates"]


def compact(log, drops_tombstones=True):
    """Of each key only the newest record stays, and in time not even that if it is a tombstone."""
    newest = {record.key: record.offset for record in log}
    log[:-1] = [each for each in log[:-1] if newest[each.key] == each.offset and (each.value or not drops_tombstones)]


class Aside:
    """In place of a thread: it does the work that it was given only when it is told to."""

    def __init__(self):
        self.jobs = []

    def submit(self, work):
        self.jobs.append((future := Future(), work))
        return future

    def finish(self):
        while self.jobs:
            future, work = self.jobs.pop(0)
            if future.set_running_or_notify_cancel():
                future.set_result(work())
