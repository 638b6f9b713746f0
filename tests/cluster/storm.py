"""Faults on three brokers and their workers, and how long each holds up the estimates."""

import json
import signal
import threading
import time
from collections import defaultdict
from contextlib import contextmanager

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, NewPartitions

from korsketch import OccupancySketch
from stream_app.records.sketches import read_span
from stream_app.windows.times import now
from tests.cluster.harness import CRASH_POINTS, GRACE, LAYOUT, NOISELESS, NOISY, RESTLESS, wait_for
from tests.cluster.trio import start_together
from tests.helpers import share_keys

_ONCE = ("joint", "match", "cohorts", "groups")  # a window


class Storm:
    """A context manager. Each fault's method returns once what it broke runs again."""

    def __init__(self, brokers, site, rng, workers):
        self.brokers, self.site, self.rng = brokers, site, rng
        shares = share_keys(site.folder, buckets=1024, levels=8)
        counts = {"noiseless-count": {"publish": "count", "epsilon": 1e4}, "count": {"publish": "count", "epsilon": 1}}
        counts["match"] = {
            "publish": "count",
            "epsilon": 1,
            "snapshot_every": None,
            "match_stream": "noisy",
            "match_wait": "1s",
        }
        exact = {"publish": "count", "kind": "exact", "buckets": None, "levels": None}
        counts |= {"hashes": exact | {"epsilon": 1e4}}
        counts["cohorts"] = exact | {"epsilon": 1, "cohorts": 2, "snapshot_every": None}
        counts["groups"] = exact | {"epsilon": 1, "snapshot_every": None, "groups_per_id": 1}
        counts["groups"] |= {"by": "side", "groups": ["0"], "other_group": "other"}
        counts["vector"] = {"kind": "vector", "epsilon": 1e4, "levels": None}
        counts["noisy-vector"] = counts["vector"] | {"epsilon": 1}
        counts["frequency"] = exact | {"epsilon": 1e4, "frequency": 2, "frequency_per": "1s"}
        (site.folder / "list.json").write_text(OccupancySketch(LAYOUT).release(1).to_json())
        counts["running-match"] = {"publish": "count", "epsilon": 1, "match_file": "list.json"}
        shares = {name: keys | {"snapshot_every": None} for name, keys in shares.items()}
        merges = {"joint": {"alliance": shares["ann"]["alliance"]}}
        # Stamped by the broker, a record tells when it arrived, however late we read it.
        site.create_topic(1, f"{site.prefix}.estimates", message_timestamp_type="LogAppendTime")
        site.start_traffic(3, {"noiseless": NOISELESS, "noisy": NOISY} | counts | shares, merges)
        self.workers = [site.worker() for _ in range(workers)]
        self.stalls = defaultdict(list)  # in seconds, by the kind of fault
        self._through = dict.fromkeys(["noiseless", "noisy", *counts, *merges], 0)
        self._delays, self._ending = [], threading.Event()
        self._admin = AdminClient({"bootstrap.servers": site.bootstrap} | RESTLESS)
        self._watcher = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self):
        self._watcher.start()
        self.settle()
        self.settle()  # what fell due while the workers started
        return self

    def __exit__(self, *_):
        self._ending.set()
        self._watcher.join()

    def _watch(self):
        options = {"bootstrap.servers": self.site.bootstrap, "group.id": "storm", "enable.auto.commit": False}
        consumer = Consumer(options | RESTLESS | {"fetch.wait.max.ms": 100})
        consumer.assign([TopicPartition(f"{self.site.prefix}.estimates", 0, OFFSET_BEGINNING)])
        while not self._ending.is_set():
            if (record := consumer.poll(0.2)) and not record.error():
                estimate = json.loads(record.value())
                if (as_of := read_span(estimate).as_of) > self._through[estimate["name"]]:
                    self._delays.append((record.timestamp()[1] - as_of - GRACE) / 1000)
                    self._through[estimate["name"]] = as_of
        consumer.close()

    def settle(self):
        """Until every name has all the estimates that are due now, and the first sketch that is not."""

        def has_caught_up():
            self.revive()
            return all(as_of > moment - (4000 if name in _ONCE else 0) for name, as_of in self._through.items())

        moment = now() - GRACE
        wait_for(has_caught_up, 180)

    def revive(self):
        for place, worker in enumerate(self.workers):
            if (status := worker.process.poll()) is not None:
                was_meant = status == -signal.SIGKILL and "tests.cluster.crashing_worker" in worker.process.args
                assert was_meant, f"a worker stopped by itself:\n{worker.log[-5000:]}"
                self.workers[place] = self.site.worker()

    @contextmanager
    def timing(self, kind):
        """A stall is the longest that an estimate came after the end of its grace."""
        first = len(self._delays)
        yield
        self.settle()
        self.stalls[kind].append(max(self._delays[first:]))

    def _ask(self, question):
        def answer():
            try:
                return [question()]
            except KafkaException:
                return None

        return wait_for(answer)[0]

    def _partitions(self):
        topics = self._ask(lambda: self._admin.list_topics(timeout=3).topics)
        return {name: list(topic.partitions.values()) for name, topic in topics.items()}

    def _until_in_step(self):
        time.sleep(0.5)
        wait_for(lambda: all(len(p.isrs) == len(p.replicas) for some in self._partitions().values() for p in some))

    def leader(self, suffix=None):
        topic = f"{self.site.prefix}.{suffix or self.rng.choice(['events', 'shards', 'sketches'])}"
        return self.brokers[wait_for(lambda: max(self.rng.choice(self._partitions()[topic]).leader, 0))]

    def _coordinator(self):
        group = self.rng.choice([self.site.prefix, f"{self.site.prefix}.snapshot"])
        described = self._ask(lambda: self._admin.describe_consumer_groups([group], request_timeout=5)[group].result())
        return self.brokers[described.coordinator.id]

    def _kill(self, broker):
        broker.kill()
        self.settle()  # without it
        broker.start()
        self._until_in_step()

    def kill_a_leader(self, suffix=None):
        self._kill(self.leader(suffix))

    def kill_a_coordinator(self):
        self._kill(self._coordinator())

    def freeze_a_broker(self, suffix=None):
        """With its sockets open, until the estimates come without it."""
        with _paused(self.leader(suffix).process):
            self.settle()
        self._until_in_step()

    def pause_a_broker(self):
        """Around the time that the cluster takes to give it up."""
        with _paused(self.leader().process):
            time.sleep(self.rng.uniform(1, 11))
        self._until_in_step()

    def kill_all_brokers(self):
        for broker in self.brokers.values():
            broker.kill()
        start_together(self.brokers.values())
        self._until_in_step()

    def restart_each_broker(self):
        for broker in self.brokers.values():
            broker.stop()
            broker.start()
            self._until_in_step()

    def add_a_partition(self):
        count = self.site.traffic.partitions + 1
        self._admin.create_partitions([NewPartitions(self.site.topic, count)])[self.site.topic].result(60)
        time.sleep(1.5)
        self.site.traffic.partitions = count

    def _replace(self, how, crash=None):
        self.revive()
        place = self.rng.randrange(len(self.workers))
        self.workers[place].stop(how)
        self.workers[place] = self.site.worker(crash=crash)
        return self.workers[place]

    def kill_a_worker(self):
        self._replace(signal.SIGKILL)

    def terminate_a_worker(self):
        self._replace(signal.SIGTERM)

    def kill_a_worker_at_a_step(self):
        """The others stand still meanwhile, so that it gets the work in which it is to die."""
        doomed = self._replace(signal.SIGTERM, ("SIGKILL", *self.rng.choice(CRASH_POINTS)))
        others = [worker.process for worker in self.workers if worker is not doomed]
        with _paused(*others):
            assert doomed.process.wait(120) == -signal.SIGKILL, doomed.log[-5000:]

    def pause_a_worker(self):
        with _paused(self.rng.choice(self.workers).process):
            time.sleep(self.rng.uniform(0.5, 5))


@contextmanager
def _paused(*processes):
    for process in processes:
        process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        for process in processes:
            process.send_signal(signal.SIGCONT)
