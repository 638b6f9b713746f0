"""Real workers on a real broker, watched through kafka-python with read_uncommitted."""

import itertools
import json
import re
import signal
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
import uuid
from bisect import bisect_left
from collections import Counter, defaultdict
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from confluent_kafka import KafkaException, Producer
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.admin import OffsetSpec
from kafka.errors import UnknownTopicOrPartitionError
from prometheus_client.parser import text_string_to_metric_families

from korsketch import Layout, Release
from stream_app.records.sketches import read_span
from stream_app.windows.times import now, rfc3339
from tests.helpers import KORSKETCH, merge_keys, toml
from tests.library.helpers import cells

ROOT = Path(__file__).parents[2]
LAYOUT = Layout(buckets=8192, levels=12)
NOISELESS = {"kind": "occupancy", "epsilon": 1e4}  # no noise, so a lost id shows
NOISY = {"kind": "presampled", "epsilon": 1}  # so a second noise shows
OF_HASHES = ("hashes", "vector", "frequency")  # streams with no noise, whose `distinct` is the truth
GRACE = 1000
# So that our own librdkafka clients get past a broker's fault no later than the workers.
RESTLESS = {"topic.metadata.refresh.interval.ms": 500, "metadata.max.age.ms": 60_000, "socket.timeout.ms": 3000}
RESTLESS |= {"socket.connection.setup.timeout.ms": 3000, "reconnect.backoff.max.ms": 500, "log_level": 0}
CRASH_POINTS = [
    ("before", "shard"),
    ("after", "shard"),
    ("after", "mark"),
    ("after", "commit"),
    ("before", "draft"),
    ("after", "draft"),
    ("after", "sketches"),
    ("after", "done"),
    ("before", "estimates"),
    ("after", "estimates"),
]


class NotUtf8(str):
    """A header's name that Kafka stores, and kafka-python cannot read."""

    def encode(self, *_):
        return b"secret-\xff"


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.25)
    return result


def get(url):
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=20) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


class Process:
    def __init__(self, arguments, log_path, **options):
        self.log_path = log_path
        with open(log_path, "w") as log:
            self.process = subprocess.Popen(
                list(map(str, arguments)), stdout=log, stderr=log, **{"cwd": ROOT} | options
            )

    @property
    def log(self):
        return self.log_path.read_text()

    @property
    def url(self):
        return wait_for(lambda: re.search(r"http://127\.0\.0\.1:[0-9]+", self.log))[0]

    def says(self, text):
        wait_for(lambda: self.process.poll() is not None or text in self.log)
        assert text in self.log

    def is_healthy(self):
        return get(f"{self.url}/health")[0] == 200

    def metric(self, name, by):
        found = Counter()
        for family in text_string_to_metric_families(get(f"{self.url}/metrics")[1]):
            for sample in family.samples:
                if sample.name == f"korsketch_{name}":
                    found[sample.labels.get(by)] += sample.value
        return found

    def stop(self, how=signal.SIGTERM, patience=10):
        """A worker promises to end within 10 seconds."""
        self.process.send_signal(how)
        return self.process.wait(patience)


class Deployment:
    """A prefix, an input topic and the processes of one test."""

    def __init__(self, bootstrap, folder, shows_logs=True):
        self.bootstrap, self.folder, self.client = bootstrap, folder, {"bootstrap_servers": bootstrap}
        self.prefix = f"t{uuid.uuid4().hex[:10]}"
        self.topic, self.config = f"{self.prefix}.events", folder / "config.toml"
        self.processes, self.traffic, self._shows_logs = [], None, shows_logs

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        if self.traffic:
            self.traffic.stop()
        for each in self.processes:
            each.stop(signal.SIGKILL)
        for each in self.processes[-12:]:
            if failure or self._shows_logs:  # a fixture is not told of a failure, but pytest shows only those
                print(f"--- {each.log_path.name}\n{each.log[-3000:]}")

    def admin(self):
        return closing(KafkaAdminClient(**self.client))

    def producer(self, **options):
        return closing(KafkaProducer(**self.client, reconnect_backoff_max_ms=500, **options))

    def create_topic(self, partitions=1, name=None, places=None, **configs):
        options = {"assignments": places} if places else {"num_partitions": partitions}
        options["configs"] = {k.replace("_", "."): v for k, v in configs.items()}
        with self.admin() as admin:
            admin.create_topics({name or self.topic: options}, wait_for_metadata=True)
            ends = {TopicPartition(name or self.topic, n): -1 for n in range(partitions)}

            def leaders_answer():
                with suppress(UnknownTopicOrPartitionError):  # of several brokers, one may not have heard yet
                    return admin.list_partition_offsets(ends)

            wait_for(leaders_answer)

    def send(self, values, topic=None, **options):
        with self.producer(linger_ms=20, batch_size=2**17) as producer:
            encoded = (v if v is None or isinstance(v, bytes) else json.dumps(v).encode() for v in values)
            for delivery in [producer.send(topic or self.topic, value, **options) for value in encoded]:
                delivery.get(60)

    def configure(self, streams=None, merges=None, kafka=None, tables=None, **keys):
        usual = {"topic": self.topic, "id": "user", "window": "4s", "snapshot_every": "2s", "grace": "1s"}
        usual |= {"buckets": LAYOUT.buckets, "levels": LAYOUT.levels}
        self.streams = streams = {"noiseless": NOISELESS, "noisy": NOISY} if streams is None else streams
        connection = {"bootstrap": self.bootstrap, "prefix": self.prefix, "session_timeout": "3s"}
        self.config.write_text(
            toml(
                {"kafka": connection | (kafka or {})}
                | {f"streams.{name}": usual | keys | own for name, own in streams.items()}
                | {f"merges.{name}": merge_keys(merge) for name, merge in (merges or {}).items()}
                | (tables or {})
            )
        )

    def configure_past(self, streams=None, **keys):
        """One window that holds whatever has been sent so far, and is soon over."""
        end = now() // 1000 * 1000 + 1000
        window = {"window": "1h", "snapshot_every": None, "start": rfc3339(end - 3_600_000), "end": rfc3339(end)}
        self.configure({"noiseless": NOISELESS} if streams is None else streams, **window | keys)

    def run(self, *arguments, **options):
        self.processes.append(Process(arguments, self.folder / f"process-{len(self.processes)}.log", **options))
        return self.processes[-1]

    def worker(self, *roles, crash=None, **options):
        start = [sys.executable, "-m", "tests.cluster.crashing_worker", *crash] if crash else KORSKETCH
        flags = [f"--role={role}" for role in roles]
        return self.run(*start, "worker", self.config, "--metrics-port=0", "--log-level=debug", *flags, **options)

    def end_offset(self, admin, suffix):
        partition = TopicPartition(f"{self.prefix}.{suffix}", 0)
        return admin.list_partition_offsets({partition: OffsetSpec.LATEST})[partition].offset

    def read(self, suffix):
        topic = f"{self.prefix}.{suffix}"
        options = {"isolation_level": "read_uncommitted", "allow_auto_create_topics": False, "fetch_max_wait_ms": 50}
        with closing(KafkaConsumer(**self.client, **options, auto_offset_reset="earliest")) as consumer:
            if topic not in consumer.topics():
                return []
            partitions = [TopicPartition(topic, number) for number in consumer.partitions_for_topic(topic) or ()]
            consumer.assign(partitions)
            records, ends = [], consumer.end_offsets(partitions)
            while any(consumer.position(partition) < end for partition, end in ends.items()):
                records += [record for some in consumer.poll(200).values() for record in some]
            return records

    def estimates(self):
        return {(r["name"], r["quantity"]): r for r in (json.loads(record.value) for record in self.read("estimates"))}

    def estimate(self, name, quantity="distinct"):
        return wait_for(lambda: self.estimates().get((name, quantity)))

    def first_cells(self, stream="noiseless"):
        key = f"{stream}/".encode()
        record = wait_for(lambda: next((r for r in self.read("sketches") if r.key.startswith(key)), None))
        return Release.from_json(record.value).bits.ravel().nonzero()[0].tolist()

    def wait_until_published(self, moment, others=()):
        def is_published():
            estimates = self.estimates()
            latest = [
                estimates.get((name, "distinct"), {"as_of": ""})["as_of"] for name in ("noiseless", "noisy", *others)
            ]
            return min(latest) >= rfc3339(moment + 999)

        wait_for(is_published, 150)

    def start_traffic(self, partitions=3, streams=None, merges=None, **keys):
        self.create_topic(partitions)
        self.configure(streams, merges, **keys, start=rfc3339(now() - 2000))
        self.traffic = Traffic(self, partitions)

    def check_promises(self, earlier=(), is_upgrade=False):
        """Every id that came in time is in its window's release, and no key has two values."""
        self.traffic.stop()
        self.wait_until_published(now(), {"noiseless-count", *OF_HASHES} & set(self.streams))
        owed = {name.encode() for name, keys in self.streams.items() if keys.get("publish") != "share"}
        wait_for(lambda: owed <= {record.key.partition(b"/")[0] for record in self.read("sketches")})
        values = defaultdict(set)
        for record in [*earlier, *self.read("sketches"), *self.read("estimates")]:
            if is_upgrade and record.topic.endswith(".estimates"):  # a later release may correct an interval
                figure = json.loads(record.value)
                values[record.key].add(
                    json.dumps({k: v for k, v in figure.items() if k not in ("low", "high", "warning")})
                )
            elif not record.key.startswith(b"!claim/"):
                values[record.key].add(record.value)
        assert all(len(same) == 1 for same in values.values()), "a snapshot was noised twice"
        documents = [json.loads(value) for (value,) in values.values()]
        noiseless = {
            read_span(d): Release.from_json(json.dumps(d)) for d in documents if d.get("stream") == "noiseless"
        }
        for field in ("stream", "name"):
            for name in {"noiseless", "noisy", *(d[field] for d in documents if field in d)}:
                times = sorted({read_span(d).as_of for d in documents if d.get(field) == name})
                step = times[0] - min(noiseless).window_start  # a share comes once a window
                assert step <= (2000 if name in ("noiseless", "noisy") else 4000), "the first is missing"
                assert times == list(range(times[0], times[-1] + 1, step)), "one is missing"
        counts = {read_span(d): d["cells"][0] for d in documents if d.get("stream") == "noiseless-count"}
        distinct = [d for d in documents if d.get("quantity") == "distinct"]
        hashes = [{read_span(d): d["value"] for d in distinct if d["name"] == name} for name in OF_HASHES]
        checked, events = 0, sorted(self.traffic.sent.items(), key=lambda event: event[1][0])
        for span, release in noiseless.items():
            first, last = (bisect_left(events, at, key=lambda e: e[1][0]) for at in (span.window_start, span.as_of))
            sent = {user: at for user, (_, at) in events[first:last]}
            in_time = [user for user, acknowledged in sent.items() if acknowledged < span.as_of + GRACE]
            found = set(release.bits.ravel().nonzero()[0].tolist())
            assert set(cells(in_time, layout=LAYOUT)) <= found <= set(cells(sent, layout=LAYOUT)), "an id was lost"
            if "noiseless-count" in self.streams and span.as_of <= max(counts).as_of:
                assert len(cells(in_time, layout=LAYOUT)) <= counts[span] <= len(cells(sent, layout=LAYOUT))
            for sizes in (each for each in hashes if each and span.as_of <= max(each).as_of):
                assert len(in_time) <= sizes[span] <= len(sent), "an id was lost"
            checked += len(in_time)
        assert checked > 100
        assert not any("secret-" in each.log for each in self.processes), "a log holds an id"
        return len(noiseless)


class Traffic:
    """About 200 events a second, each of a new id."""

    def __init__(self, site, partitions):
        self.partitions, self.sent, self._stopping = partitions, {}, threading.Event()
        self._thread = threading.Thread(target=self._run, args=[site], daemon=True)
        self._thread.start()

    def _run(self, site):
        def note(error, _, user):
            if not error:
                self.sent[user] = self.sent[user][0], now()

        producer = Producer({"bootstrap.servers": site.bootstrap, "linger.ms": 20, "acks": "all"} | RESTLESS)
        for number in itertools.count():
            if self._stopping.wait(0.005):
                break
            user, made = f"secret-{number}", now()
            self.sent[user] = made, float("inf")
            where = {"partition": number % self.partitions, "timestamp": made}
            with suppress(KafkaException):  # a partition that it has not yet heard of
                producer.produce(site.topic, json.dumps({"user": user}), on_delivery=partial(note, user=user), **where)
            producer.poll(0)
        producer.flush(60)

    def stop(self):
        self._stopping.set()
        self._thread.join(90)
