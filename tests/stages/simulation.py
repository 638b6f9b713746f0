"""The plain stages over logs in memory, under a seeded schedule of faults.

A worker is a generator that yields between any two effects, so it can be killed, or paused while others
take over, anywhere. The stream `exact` has no noise and shows lost ids; `noisy` shows a second noise.
"""

import random
from collections import Counter, defaultdict

from korsketch import Layout
from korsketch.hashing import hash_batch
from korsketch.layout import cells_of
from stream_app.inputs.events.local import LocalEvent, LocalEvents
from stream_app.inputs.events.schemas import Schemas
from stream_app.stages.history import StreamHistory
from stream_app.stages.ingest.progress import Partition, Probe
from stream_app.stages.ingest.stage import Ingest
from stream_app.stages.private import entry_record
from stream_app.stages.public import read_published
from stream_app.stages.registration import register
from stream_app.stages.snapshot.stage import Snapshots
from tests.helpers import T0, make_config

LAYOUT, PANE, END = Layout(buckets=256, levels=2), 1000, T0 + 4000
CONFIG = make_config(
    {"exact": {}, "noisy": {"kind": "presampled", "epsilon": 1}},
    buckets=256,
    levels=2,
    window="2s",
    snapshot_every="1s",
    grace="0s",
    end="2026-01-01T00:00:04Z",
)
CELLS = cells_of(LAYOUT, hash_batch(list(range(200)), 0, ())[0]).tolist()
FAULTS = ["kill", "rebalance", "second snapshot", "pause", "compact", "compact", "reset", "add partition"]


class Simulation:
    def __init__(self, seed, broken=None):
        self.random, self.broken, self.now = random.Random(seed), broken, T0
        self.inputs, self.commits, self.generation = [[], []], {}, 0
        self.log, self.log_end, self.published = [], 0, defaultdict(set)
        self.workers, self.asleep = [], {}
        self.registrations = {name: register(stream, T0) for name, stream in CONFIG.streams.items()}
        for registration in self.registrations.values():
            self.append(entry_record(CONFIG.topics, registration))

    def append(self, record):
        if record.topic == CONFIG.topics.sketches:
            self.published[record.key].add(record.value)
        else:
            self.log.append((self.log_end, record.key, record.value))
            self.log_end += 1

    def deliver(self, steps):
        for step in steps:
            for record in step:
                for _ in range(2 if self.random.random() < 0.05 else 1):
                    self.append(record)
                if self.random.random() < 0.4:
                    yield
            yield

    def ingest(self, numbers, generation):
        stage, positions = (
            Ingest(CONFIG, {n: StreamHistory(r) for n, r in self.registrations.items()}, Counter(), Schemas()),
            {},
        )
        for partition in (Partition("events", number) for number in numbers):
            commit = self.commits.get(partition)
            positions[partition] = commit.offset if stage.read_from("events", commit) is None else 0
            stage.assign(partition, positions[partition], commit)
        while True:
            for partition, position in positions.items():
                log = self.inputs[partition.partition]
                stage.observe(partition, Probe(self.now, len(log), len(self.inputs)))
                events = log[position : position + self.random.randint(2, 30)]
                positions[partition] += len(events)
                stage.consume(partition, LocalEvents(events), positions[partition])
            checkpoint = stage.checkpoint(self.now)
            if self.broken == "commit first" and generation == self.generation:
                self.commits |= checkpoint.commits
                yield
            yield from self.deliver(checkpoint.steps[:: -1 if self.broken == "marks first" else 1])
            if generation == self.generation:  # Kafka refuses the commit of a member that has been replaced
                self.commits |= checkpoint.commits

    def snapshot(self):
        stage, position = Snapshots(CONFIG), 0
        while True:
            fetch = [entry for entry in self.log if entry[0] >= position][: self.random.choice([3, 100, 100])]
            highwater = self.log_end
            yield
            for offset, key, value in fetch:
                stage.read(key, value)
                position = offset + 1
            if fetch and (position >= highwater or self.broken == "acts before the end"):
                yield from self.deliver(stage.act())

    def compact(self):
        """Of each key only the newest record stays, and in time not even that if it is a tombstone."""
        newest = {key: offset for offset, key, _ in self.log}
        drops_tombstones = self.random.random() < 0.5
        self.log = [
            (offset, key, value)
            for offset, key, value in self.log
            if offset == self.log_end - 1 or (newest[key] == offset and (value or not drops_tombstones))
        ]

    def rebalance(self):
        """The old owners are not told."""
        self.generation += 1
        numbers = self.random.sample(range(len(self.inputs)), len(self.inputs))
        cut = self.random.randint(1, len(numbers))
        self.workers += [self.ingest(some, self.generation) for some in (numbers[:cut], numbers[cut:]) if some]

    def inject(self, fault, step):
        if fault == "kill" or len(self.workers) > 5:
            dead = self.workers.pop(self.random.randrange(len(self.workers)))
            fault = "rebalance" if dead.__name__ == "ingest" else "second snapshot"
        if fault == "reset":
            self.commits.clear()
        if fault == "add partition" and len(self.inputs) < 4:
            self.inputs.append([])
        if fault in ("rebalance", "reset"):
            self.rebalance()
        elif fault == "second snapshot":
            self.workers.append(self.snapshot())
        elif fault == "pause":
            self.asleep[self.random.choice(self.workers)] = step + self.random.randint(5, 60)
        elif fault == "compact":
            self.compact()

    def run(self):
        self.rebalance()
        self.workers.append(self.snapshot())
        for step in range(100):
            self.now += self.random.randint(0, 120)
            if self.random.random() < 0.3:
                log = self.random.choice(self.inputs)
                log.append(LocalEvent(len(log), self.now, b'{"user":%d}' % step))
            if self.random.random() < 0.15:
                self.inject(self.random.choice(FAULTS), step)
            if awake := [worker for worker in self.workers if self.asleep.get(worker, 0) <= step]:
                next(self.random.choice(awake))
        self.settle()
        self.check()

    def settle(self):
        """Healthy workers finish the job, and then the snapshot workers that were left behind wake up."""
        self.now, stragglers = END + PANE, [worker for worker in self.workers if worker.__name__ == "snapshot"]
        self.workers = [self.snapshot()]
        self.rebalance()
        for _ in range(500):
            if len(self.published) == 8:
                break
            for worker in self.workers:
                next(worker)
        for _ in range(12):
            self.compact()
            for worker in [self.workers[0], *stragglers]:
                next(worker)

    def check(self):
        assert all(len(values) == 1 for values in self.published.values()), "a snapshot was noised twice"
        assert len(self.published) == 8, "a snapshot was never published"
        for key, (value,) in self.published.items():
            if key.startswith(b"exact"):
                snapshot = read_published(value)
                start, _, as_of = snapshot.span
                users = [int(e.value[8:-1]) for log in self.inputs for e in log if start <= e.timestamp < as_of]
                expected = {CELLS[user] for user in users if CELLS[user] < 512}
                assert set(snapshot.release.bits.ravel().nonzero()[0]) == expected, "an id was lost"
