"""The plain stages over logs in memory, under a seeded schedule of faults.

A worker is a generator that yields between any two effects, so it can be killed, or paused while others
take over, anywhere.
"""

import json
import random
from collections import Counter, defaultdict
from unittest.mock import patch

import numpy as np
from msgspec.structs import replace

from korsketch import Layout
from korsketch.ids.hashing import hash_batch
from korsketch.layout import cells_of
from korsketch.release import noisy_of
from stream_app.inputs.events.schemas import Schemas
from stream_app.records.claims import is_claim
from stream_app.records.commits import Partition
from stream_app.records.outgoing import Outgoing
from stream_app.records.shards import SHARD_PARTITIONS, Ending, entry_record
from stream_app.records.sketches import read_published
from stream_app.stages.agreements.amendments import midnights_entry
from stream_app.stages.agreements.registration import register
from stream_app.stages.ingest.progress import Probe
from stream_app.stages.ingest.stage import Ingest
from stream_app.stages.logs import LATEST, MemoryLog
from stream_app.stages.snapshot.large import LargeDrafts
from stream_app.stages.snapshot.prefix import Prefix
from stream_app.stages.snapshot.stage import Snapshots
from stream_app.stages.startup.registrar import Registrar
from stream_app.windows.calendar import midnight
from stream_app.windows.times import HOUR
from tests.stages.helpers import Aside, compact

CELLS = cells_of(Layout(buckets=256, levels=2), hash_batch(list(range(1000)), 0, ())[0]).tolist()
USERS = list({cell: user for user, cell in enumerate(CELLS) if cell < 512}.values())  # each has a cell of its own
FAULTS = ["kill", "rebalance", "second snapshot", "pause", "compact", "compact", "reset", "add partition", "deploy"]
DRAW = 1000  # every draw is a multiple of it, so a count shows its cells and its noise apart


class _OneLog(MemoryLog):
    """All streams share one partition of the private log, so that one snapshot worker serves them."""

    def append(self, records):
        super().append(each._replace(partition=0) if each.topic.endswith(".shards") else each for each in records)


class Simulation:
    def __init__(self, scene, seed, broken=None, sketches=None):
        """Deployments that are given one list of `sketches` share that topic."""
        self.scene, self.config, self.now = scene, scene.configs[0], scene.start
        self.random, self.broken, self.draws = random.Random(seed), broken, set()
        self.inputs = {Partition(topic, n): [] for topic in self.config.input_topics for n in range(2)}  # all, ever
        self.private = Partition(self.config.topics.shards, 0)
        shards = [self.private._replace(partition=number) for number in range(SHARD_PARTITIONS)]
        self.memory, self.sent = _OneLog(self.now, [*shards, *self.inputs]), []
        self.commits, self.generation, self.is_settling = self.memory.groups[self.config.prefix], 0, False
        self.published = defaultdict(set)
        self.workers, self.asleep, self.sketches = [], {}, [] if sketches is None else sketches
        for stream in self.config.all_streams.values():
            self.write(register(stream, scene.start))
        self.agree_days()
        self.registrar(self.config).deploy()

    @property
    def log(self):
        return self.memory.records[self.private]

    @property
    def log_end(self):
        return self.memory.offsets({self.private: LATEST})[self.private]

    def write(self, entry):
        self.append(entry_record(self.config.topics, entry))

    def append(self, record):
        if record.topic == self.config.topics.sketches:
            self.sketches.append(record)
            if not is_claim(record.value):
                self.published[record.key].add(record.value)
        else:
            self.memory.append([record])

    def deliver(self, steps):
        for step in steps:
            for record in step:
                for _ in range(2 if self.random.random() < 0.05 else 1):
                    self.append(record)
                if self.random.random() < 0.4:
                    yield
            yield

    def draw(self, _):
        while (value := DRAW * self.random.randrange(10**8)) in self.draws:
            pass
        self.draws.add(value)
        return value

    def registrar(self, config):
        self.memory.time = self.now
        (registrar := Registrar(self.memory, config)).read()
        return registrar

    def histories(self):
        return self.registrar(self.config).histories

    def agree_days(self):
        """Two workers with other zone data each propose midnights, before either has seen the other's."""
        for history in self.histories().values():
            for shift in self.random.sample([0, -HOUR], 2) if history.registration.calendar else ():
                with patch("stream_app.windows.calendar.midnight", lambda *day, shift=shift: midnight(*day) + shift):
                    self.write(midnights_entry(history, self.now))

    def deploy(self, config=None):
        self.config = config or self.random.choice(self.scene.configs)
        for name in self.config.all_streams.keys() - self.histories().keys():
            self.blank()
            if self.broken == "backfills":
                self.write(register(self.config.all_streams[name], self.now))
        if not any(history.is_removed for history in self.histories().values()):  # else it is refused
            self.registrar(self.config).deploy()

    def blank(self):
        """What is committed can no longer be read, and nothing shows that."""
        for partition, commit in self.commits.items():
            log = self.memory.records[partition]
            log[:] = [replace(event, value=None) if event.offset < commit.offset else event for event in log]

    def expire(self):
        """The start of an input partition goes, read or not."""
        partition = self.random.choice(list(self.inputs))
        self.memory.expire(partition, self.random.randint(0, len(self.inputs[partition])))

    def start_ingest(self, config, partitions):
        registrar = self.registrar(config)
        stage = Ingest(config, registrar.histories, Counter(), Schemas())
        positions = registrar.assign(stage, partitions, self.memory.commits(config.prefix, partitions))
        return self.ingest(registrar, stage, positions, self.generation)

    def ingest(self, registrar, stage, positions, generation):
        while True:
            for partition, position in positions.items():
                count, end = sum(each.topic == partition.topic for each in self.inputs), len(self.inputs[partition])
                events = list(self.memory.read(partition, position))
                if (earliest := events[0].offset if events else end) > position:
                    self.memory.time = self.now
                    registrar.pass_over(stage, partition, earliest)
                    stage.restart(partition, earliest)
                stage.observe(partition, Probe(self.now, end, count))
                events = events[: self.random.randint(2, 30)]
                positions[partition] = earliest + len(events)
                stage.consume(partition, events, positions[partition])
            checkpoint = stage.checkpoint(self.now)
            if self.broken == "commit first" and generation == self.generation:
                self.commits |= checkpoint.commits
                yield
            yield from self.deliver(checkpoint.steps[:: -1 if self.broken == "marks first" else 1])
            if generation == self.generation:  # Kafka refuses the commit of a member that has been replaced
                self.commits |= checkpoint.commits

    def snapshot(self):
        aside, prefix = Aside(), Prefix()
        stage = Snapshots(self.config, reread=self.reread, large=LargeDrafts(aside.submit, self.random.choice([2, 99])))
        position, claims, is_at_end = 0, 0, False
        while True:
            fetch = [each for each in self.log if each.offset >= position][: self.random.choice([3, 100, 100])]
            highwater = self.log_end
            yield
            for record in fetch:
                stage.read(record.key, record.value, self.scene.start + self.scene.length, record.offset)
                prefix.meet(record.offset)
                position = record.offset + 1
            if fetch:
                is_at_end = prefix.may_act(position, highwater) or self.broken == "acts before the end"
            if is_claiming := bool(stage.board.unread or stage.shelf.wanted):
                for record in self.sketches[claims : claims + self.random.choice([1, 100])]:
                    stage.board.read(record.key, record.value)
                    stage.shelf.note(claims, record.key)
                    claims += 1
                stage.shelf.read_by = self.now if claims == len(self.sketches) else stage.shelf.read_by
                for name, offset in stage.shelf.candidates():
                    stage.shelf.offer(name, self.sketches[offset].value)
            if self.random.random() < 0.5:
                aside.finish()
            if is_at_end and (fetch or is_claiming or stage.is_busy):
                yield from self.deliver(stage.act())

    def reread(self, offsets):
        return [(each.offset, each.key, each.value) for each in self.log if each.offset in offsets]

    def compact(self):
        compact(self.log, drops_tombstones=self.random.random() < 0.5)

    def rebalance(self):
        """The old owners are not told, unless the scene is fenced. The new ones may have any deployed file."""
        self.generation += 1
        self.workers = [each for each in self.workers if each.__name__ != "ingest" or not self.scene.is_fenced]
        partitions = self.random.sample(list(self.inputs), len(self.inputs))
        cut = self.random.randint(1, len(partitions))
        for some in filter(None, (partitions[:cut], partitions[cut:])):
            config = self.random.choice([self.config, self.config if self.is_settling else self.scene.configs[0]])
            self.workers.append(self.start_ingest(config, some))

    def inject(self, fault, step):
        if fault == "kill" or len(self.workers) > 5:
            dead = self.workers.pop(self.random.randrange(len(self.workers)))
            fault = "rebalance" if dead.__name__ == "ingest" else "second snapshot"
        if fault == "reset":
            self.commits.clear()
        if fault == "deploy":
            self.deploy()
        if callable(fault):
            fault(self)
        if fault == "ending":
            at = self.scene.start + self.random.randrange(2) * self.scene.length // 2
            self.write(Ending(version=2, stream="ann", token=f"t{step}", at=at))
        if fault == "add partition" and Partition("events", 3) not in self.inputs:
            added = Partition("events", 2 + (Partition("events", 2) in self.inputs))
            self.inputs[added], self.memory.records[added] = [], []
        if fault in ("rebalance", "reset", "deploy"):
            self.rebalance()
        elif fault == "second snapshot":
            self.workers.append(self.snapshot())
        elif fault == "pause":
            self.asleep[self.random.choice(self.workers)] = step + self.random.randint(5, 60)
        elif fault == "compact":
            self.compact()

    def steps(self):
        self.rebalance()
        self.workers.append(self.snapshot())
        for step in range(100):
            self.now += self.random.randint(0, self.scene.length * 3 // 100)
            if self.random.random() < (0.6 if self.scene.lag else 0.3):
                where, time = self.random.choice(list(self.inputs)), self.now - self.random.randint(0, self.scene.lag)
                event = {"user": USERS[step], "device": USERS[step + 100], "parity": step % 2, "t": time}
                event["regular"] = step % 7  # an id that comes back
                self.sent.append(event)
                self.memory.time = self.now
                self.memory.append([Outgoing(*where, b"", json.dumps(event).encode())])
                self.inputs[where].append(self.memory.records[where][-1])
            if self.random.random() < 0.15:
                self.inject(self.random.choice([*FAULTS, *self.scene.faults]), step)
            for _ in range(self.scene.pace):
                if awake := [worker for worker in self.workers if self.asleep.get(worker, 0) <= step]:
                    next(self.random.choice(awake))
            yield

    def run(self):
        with patch("korsketch.counts.tree.discrete_laplace", self.draw):
            for _ in self.steps():
                pass
            self.settle()
        assert all(len(values) == 1 for values in self.published.values()), "a snapshot was noised twice"
        assert self.scene.snapshots in (None, len(self.published)), "a snapshot was never published"
        records = sorted((read_published(value) for (value,) in self.published.values()), key=lambda r: r.span)
        self.check_draws(records)
        (self.scene.check or Simulation.check)(self, records)

    def settle(self):
        """Healthy workers finish the job, and then the snapshot workers that were left behind wake up."""
        stragglers = [worker for worker in self.workers if worker.__name__ == "snapshot"]
        self.now, self.workers = self.scene.start + 4 * self.scene.length, [self.snapshot()]
        self.is_settling = self.scene.is_fenced
        self.rebalance()
        for _ in range(1000 if self.scene.snapshots else 150):
            if len(self.published) == self.scene.snapshots:
                break
            for worker in self.workers:
                next(worker)
        for _ in range(12):
            self.compact()
            for worker in [self.workers[0], *stragglers]:
                next(worker)

    def cells(self, record, field, parity):
        """Those of the events that the record covers."""
        stream, (start, _, as_of) = self.config.all_streams[record.stream], record.span
        logs = [log for partition, log in self.inputs.items() if partition.topic in stream.topics]
        events = [json.loads(e.value) for log in logs for e in log if start <= e.timestamp < min(as_of, stream.end)]
        return {CELLS[e[field]] for e in events if parity in (None, e["parity"]) and CELLS[e[field]] < 512}

    def check(self, records):
        fields = defaultdict(lambda: {"user", "device"})
        for record in records:
            if record.stream == "noiseless":
                found, window = set(record.release.bits.ravel().nonzero()[0]), record.span.window_start
                fields[window] = {field for field in fields[window] if found == self.cells(record, field, None)}
                assert fields[window], "an id was lost, or has two cells"
            for group, count in enumerate(record.counts if record.publish == "count" else ()):
                parity = group if record.groups else 0 if record.stream == "even" else None
                assert count.cells % DRAW == len(self.cells(record, "user", parity)), "an id was lost"

    def check_draws(self, records):
        """Each count of each snapshot has one new draw, on top of those of the one before. The last has no others."""
        noises, unused = Counter(), set(self.draws)
        for record in records:
            for place, count in enumerate(counts_of(record)):
                noise, key = count - count % DRAW, (record.stream, record.span.window_start, place)
                draw = noise if record.span.as_of == record.span.window_end else noise - noises[key]
                assert draw in unused, "a draw was made twice"
                unused.remove(draw)
                noises[key] = noise


def counts_of(record):
    """Its noisy numbers. A discovered group may have its noise from another sampler."""
    document = json.loads(record.to_json())
    if "counters" in document:
        return noisy_of(record.release).counters.tolist()
    return [] if "delta" in document else np.ravel(document.get("cells", document.get("ids", []))).tolist()
