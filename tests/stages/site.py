"""One deployment over logs in memory, step by step, through the worker's own start-up. Times are in minutes."""

import itertools
import json
from collections import Counter

from stream_app.inputs.events.schemas import Schemas
from stream_app.records.outgoing import Outgoing
from stream_app.stages.agreements.life import lives
from stream_app.stages.ingest.progress import Probe
from stream_app.stages.ingest.stage import Ingest
from stream_app.stages.local import memory_log
from stream_app.stages.logs import LATEST
from stream_app.stages.snapshot.stage import Snapshots
from stream_app.stages.startup.registrar import Registrar
from tests.helpers import EVENTS, MINUTE, T0, make_config
from tests.stages.helpers import compact

EPSILON = 1e4  # so that there is no noise


class Site:
    def __init__(self):
        self.log, self.config = memory_log(make_config(), T0), None
        self.figures, self.said, self.outcomes, self.users = {}, [], Counter(), itertools.count()

    def at(self, minute):
        """The clock never goes back."""
        self.log.time = max(self.log.time, T0 + minute * MINUTE)
        return self.log.time

    def configure(self, streams, merges=None, **keys):
        self.config = make_config(streams, merges, **{"time": "t", "grace": "0s", "kind": "exact"} | keys)
        return self.config

    def start(self, minute, *args, **keys):
        """An ingest worker with that file."""
        self.at(minute)
        registrar = Registrar(self.log, self.configure(*args, **keys))
        self.said = [doubt.text for doubt in registrar.check()]
        registrar.deploy()
        ingest = Ingest(self.config, registrar.histories, self.outcomes, Schemas())
        ingest.position = registrar.assign(ingest, [EVENTS], self.log.commits(self.config.prefix, [EVENTS]))[EVENTS]
        ingest.registrar = registrar
        self.said += [notice.text for notice in registrar.take_notices()]
        return ingest

    def send(self, users, minute, **fields):
        """So many new ids, or those that are given. The minute is the events' own time."""
        self.at(minute if "arrives" not in fields else fields.pop("arrives"))
        for user in itertools.islice(self.users, users) if isinstance(users, int) else users:
            value = {"user": user, "device": user, "t": T0 + minute * MINUTE} | fields
            self.log.append([Outgoing(*EVENTS, b"", json.dumps(value).encode())])

    def expire(self, minute):
        """The input that came before then."""
        offset = self.log.offsets({EVENTS: T0 + minute * MINUTE})[EVENTS]
        self.log.expire(EVENTS, self.end if offset < 0 else offset)

    @property
    def end(self):
        return self.log.offsets({EVENTS: LATEST})[EVENTS]

    def run(self, ingest, *minutes, delivered=None, drafts=""):
        for now in map(self.at, minutes):
            events = list(self.log.read(EVENTS, ingest.position))
            if (earliest := events[0].offset if events else self.end) > ingest.position:
                ingest.registrar.pass_over(ingest, EVENTS, earliest)
                ingest.restart(EVENTS, earliest)
            ingest.observe(EVENTS, Probe(now, self.end, 1))
            ingest.consume(EVENTS, events, self.end)
            ingest.position, checkpoint = self.end, ingest.checkpoint(now)
            records = filter(delivered, itertools.chain(*checkpoint.steps))
            self.log.append(record for record in records if record.topic == self.config.topics.shards)
            self.log.groups[self.config.prefix] |= {} if delivered else checkpoint.commits
            self.publish(drafts)

    def publish(self, prefix=""):
        """A snapshot worker with the latest file."""
        for where in self.log.partitions([self.config.topics.shards]):
            stage, position = Snapshots(self.config), 0
            while records := list(self.log.read(where, position)):
                for record in (record for record in records if record.key.startswith(prefix.encode())):
                    stage.read(record.key, record.value)
                position, (public, private) = records[-1].offset + 1, stage.act()
                self.log.append(private)
                for document in (json.loads(record.value) for record in public):
                    numbers = document.get("ids", document.get("cells"))
                    key = document["stream"], document["as_of"][11:16]
                    assert key not in self.figures, "a snapshot was published twice"
                    self.figures[key] = numbers[0] if len(numbers) == 1 else numbers

    def of(self, name):
        return {time: figure for (stream, time), figure in self.figures.items() if stream == name}

    def compact(self):
        for where in self.log.partitions([self.config.topics.shards]):
            compact(self.log.records[where])

    def held(self, name):
        """The types of its private records that are not deleted."""
        where = self.log.partitions([self.config.topics.shards])
        newest = {record.key: record.value for each in where for record in self.log.read(each)}
        return {
            key.split(b"/")[1].decode()
            for key, value in newest.items()
            if value and key.startswith(f"{name}/".encode())
        }

    def life(self, name):
        (registrar := Registrar(self.log, self.config, is_dry=True)).read()
        return lives(self.config, registrar.planned())[name]
