"""The real worker beside its peers, each as one process over the same topic: `make bench-speed`."""

import argparse
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks import load, real_events
from benchmarks.errors.common import missed, row, target
from benchmarks.measure import Run, broker, logged_at, median, usage, wait_for_estimates
from benchmarks.real_events import PEERS
from stream_app.broker.jars import KAFKA_VERSION, LOGGING_JAR, class_path, find_java
from stream_app.windows.times import rfc3339
from tests.cluster.harness import Deployment, Process, wait_for
from tests.registry import Confluent

JARS = (
    f"org.apache.kafka:kafka-streams:{KAFKA_VERSION}",
    "org.apache.datasketches:datasketches-java:6.2.0",
    "com.fasterxml.jackson.core:jackson-databind:2.19.0",
    LOGGING_JAR,
)
TOOL_JARS = (f"org.apache.kafka:kafka-tools:{KAFKA_VERSION}", LOGGING_JAR)
PARTITIONS = 6
PAGE_VIEWS = 200_000  # that differ; a topic has them over and over, as making one costs far more than reading it
MAX_MEMORY = 300
PLAIN = "korsketch without its kernel"
# Times the loop's rate, with the kernel and without it.
TARGETS = {"json": (2.5, 0.7), "avro": (8, 1), "protobuf": (2.5, 0)}
ONE_WINDOW = {
    "window": "1h",
    "snapshot_every": None,
    "start": rfc3339(load.START),
    "end": rfc3339(load.START + 3_600_000),
    "epsilon": 1,
    "buckets": None,
    "levels": None,
}


class Bench:
    def __init__(self, bootstrap: str, folder: Path, runs: int) -> None:
        self.bootstrap, self.folder, self.runs = bootstrap, folder, runs
        self.counts: dict[str, int] = {}
        self.tables: dict[str, dict] = {}  # of the worker's file, besides its streams

    def site(self) -> Deployment:
        return Deployment(self.bootstrap, self.folder, shows_logs=False)

    def fill(self, topic: str, count: int, batch: int = 100, repeats: int = 1, **options: object) -> None:
        self.send(topic, list(load.batches(load.visits(count, **options), batch)) * repeats, count * repeats)

    def send(self, topic: str, built: list[bytes], count: int) -> None:
        self.site().create_topic(PARTITIONS, topic)
        load.send(self.bootstrap, topic, PARTITIONS, built)
        self.counts[topic] = count

    def ours(
        self,
        topic: str,
        streams: dict | None = None,
        workers: int = 1,
        truth: float = load.DISTINCT,
        start: Callable = Deployment.worker,
    ) -> Run:
        streams = streams or {"web": {}}
        with self.site() as site:
            site.configure(streams, kafka={"session_timeout": None}, tables=self.tables, topic=topic, **ONE_WINDOW)
            started = [start(site) for _ in range(workers)]
            wait_for_estimates(site, len(streams))
            cpu, memory = zip(*map(usage, started), strict=True)
            records = site.read("estimates")
            seconds = records[-1].timestamp / 1000 - min(logged_at(worker, "ingest role has") for worker in started)
            read = sum(worker.metric("events_total", "stream")[next(iter(streams))] for worker in started)
            assert read >= self.counts[topic], "the worker skipped events"
            assert all(abs(json.loads(record.value)["value"] / truth - 1) < 0.1 for record in records)
            return Run(self.counts[topic] / seconds, self.counts[topic] / sum(cpu), max(memory))

    def peer(self, command: list, topic: str, most: int | None = None, truth: float = load.DISTINCT) -> Run:
        count = min(self.counts[topic], most or self.counts[topic])
        with self.site() as site:
            process = site.run(*command, self.bootstrap, topic, count, cwd=self.folder)
            found = wait_for(
                lambda: process.process.poll() is not None or re.search(r'\{"seconds.*\}', process.log), 600
            )
            assert found is not True, process.log
            answer = json.loads(found[0])
            assert answer["events"] == count and abs(answer["distinct"] / min(count, truth) - 1) < 0.05
            cpu, memory = usage(process)
            return Run(count / answer["seconds"], count / cpu, memory)

    def perf_tool(self, topic: str) -> Run:
        tool = [find_java(), "-cp", class_path(TOOL_JARS), "org.apache.kafka.tools.ConsumerPerformance"]
        with self.site() as site:
            process = site.run(
                *tool, "--bootstrap-server", self.bootstrap, "--topic", topic, "--messages", self.counts[topic]
            )
            used = (0.0, 0.0)
            while process.process.poll() is None:
                used = tuple(map(max, used, usage(process)))
                time.sleep(0.05)
            cells = next(line for line in process.log.splitlines() if re.match(r"[0-9-]{10} .*, ", line)).split(", ")
            assert int(cells[4]) == self.counts[topic]
            # Its rate leaves out the rebalance, as ours does.
            return Run(float(cells[9]), self.counts[topic] / used[0], used[1])

    def table(self, title: str, rows: dict[str, Callable[[], Run]], ratio: bool = False) -> dict[str, Run]:
        """The rows take turns, so that a slow minute does not fall on one of them."""
        rounds = [[run() for run in rows.values()] for _ in range(self.runs)]
        medians = dict(zip(rows, (median(list(runs)) for runs in zip(*rounds, strict=True)), strict=True))
        ours, ratios = next(iter(medians.values())), ["korsketch is", "by processor time"] if ratio else []
        row(title, "events/s", "events a processor second", "peak MB", *ratios, is_header=True)
        for name, run in medians.items():
            times = [f"{ours.rate / run.rate:.2f} ×", f"{ours.work / run.work:.2f} ×"] if ratio else []
            row(name, f"{round(run.rate, -2):,.0f}", f"{round(run.work, -2):,.0f}", f"{run.memory:.0f}", *times)
        return medians


def without_kernel(site: Deployment) -> Process:
    return site.worker(env=os.environ | {"KORSKETCH_READER": "python"})


def kafka_streams(folder: Path) -> list:
    jars = class_path(JARS)
    subprocess.run(["javac", "-cp", jars, "-d", folder, PEERS / "Streams.java"], check=True)
    return [find_java(), "-XX:+UseParallelGC", "-cp", f"{jars}:{folder}", "Streams"]


def real(bench: Bench, count: int) -> None:
    views = list(real_events.page_views(PAGE_VIEWS, load.START))
    truth = sum(view["type"] == real_events.WANTED for view in views)
    with Confluent() as registry:
        bench.tables = {"schema_registry": {"url": registry.url}}
        for name, encode in real_events.encoders(registry.register, bench.folder).items():
            values = list(map(encode, views))
            built = list(load.batches(enumerate(values, load.START), codec=load.LZ4))
            repeats = max(count // PAGE_VIEWS, 1)
            bench.send(name, built * repeats, PAGE_VIEWS * repeats)
            bench.send(f"{name}-short", built * 10, PAGE_VIEWS * 10)
            ours = partial(bench.ours, streams={"web": real_events.STREAM | {"format": name}}, truth=truth)
            peer = partial(bench.peer, topic=name, truth=truth)
            rows = {
                "korsketch worker": partial(ours, name),
                f"{PLAIN} (2 million events)": partial(ours, f"{name}-short", start=without_kernel),
                # The loop is slow on Avro, so it gets fewer events there.
                "hand-written loop": partial(
                    peer, [sys.executable, PEERS / "real_loop.py"], most=1_000_000 if name == "avro" else None
                ),
            }
            if name == "json":
                bench.perf_tool(name)  # warms the broker for everyone
                rows["Quix Streams (a million events)"] = partial(
                    peer, [sys.executable, PEERS / "quix.py"], most=1_000_000
                )
                rows["Kafka Streams"] = partial(peer, kafka_streams(bench.folder))
            title = f"{name}, {bench.counts[name]:,} events of {sum(map(len, values)) // len(values)} bytes"
            found = bench.table(title, rows, ratio=True)
            for (reader, run), least in zip(found.items(), TARGETS[name], strict=False):
                target(f"{reader}, real {name}", run.rate >= least * found["hand-written loop"].rate)
            target(f"memory, real {name}", found["korsketch worker"].memory < MAX_MEMORY)
    bench.tables = {}


def shapes(bench: Bench, count: int) -> None:
    rows = {"ids in a plain field": partial(bench.ours, "text")}
    for shape, (title, keys) in load.SHAPES.items():
        records = load.reshaped(load.visits(count), shape)
        bench.send(shape, list(load.batches(records, 10 if shape == "batch" else 100)), count)
        rows[title] = partial(bench.ours, shape, {"web": keys})
    found = bench.table("korsketch worker", rows)
    least = found["ids in a plain field"].rate / 2
    for name, run in found.items():
        target(name, run.rate >= least and run.memory < MAX_MEMORY)


def contenders(bench: Bench, count: int) -> None:
    bench.fill("integer", count, text_ids=False)
    streams = kafka_streams(bench.folder)
    for topic in ("text", "integer"):
        rows = {
            "korsketch worker": (partial(bench.ours, topic), 0),
            PLAIN: (partial(bench.ours, topic, start=without_kernel), 0),
            "plain Faust (100,000 events)": (
                partial(bench.peer, [sys.executable, PEERS / "plain_faust.py"], topic, 100_000),
                50,
            ),
            "Quix Streams": (partial(bench.peer, [sys.executable, PEERS / "quix.py"], topic), 5),
            "hand-written loop": (partial(bench.peer, [sys.executable, PEERS / "hand_loop.py"], topic), 2),
            "Kafka Streams": (partial(bench.peer, streams, topic), 0),
            "Kafka's consumer tool": (partial(bench.perf_tool, topic), 0),
        }
        found = bench.table(f"{topic} ids", {name: run for name, (run, _) in rows.items()}, ratio=True)
        ours = found["korsketch worker"].rate
        for name, (_, least) in rows.items():
            target(f"{name}, {topic} ids", ours >= least * found[name].rate)


def variations(bench: Bench, count: int) -> None:
    bench.fill("bad", count, bad_every=100)
    bench.fill("small", count, batch=10)
    bench.fill("large", count, batch=2000)
    bench.fill("tenfold", count, repeats=10)
    ten = {country: {"where": {"country": country}} for country in load.COUNTRIES}
    rows = {
        "as above, text ids": partial(bench.ours, "text"),
        "`time` and `where` set": partial(
            bench.ours, "text", {"web": {"time": "ts", "where": {"country": load.COUNTRIES[:9]}}}, truth=900_000
        ),
        "ten streams on the topic, each with a `where`": partial(bench.ours, "text", ten, truth=100_000),
        "1% of records bad": partial(bench.ours, "bad", truth=990_000),
        "producer batches of 10 events, not 100": partial(bench.ours, "small"),
        "producer batches of 2,000 events": partial(bench.ours, "large"),
        "two workers": partial(bench.ours, "text", workers=2),
        "ten times the events": partial(bench.ours, "tenfold"),
    }
    found = bench.table("korsketch worker", rows)
    for name, run in found.items():
        target(f"memory, {name}", run.memory < MAX_MEMORY)


PARTS = {part.__name__: part for part in (real, contenders, variations, shapes)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=5_000_000, help="at least a million")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--only", choices=PARTS)
    arguments = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with broker() as kafka, tempfile.TemporaryDirectory() as scratch:
        suite = Bench(kafka.bootstrap, Path(scratch), arguments.runs)
        if arguments.only != "real":
            suite.fill("text", arguments.events)
            suite.perf_tool("text")  # warms the broker for everyone
        parts = [PARTS[arguments.only]] if arguments.only else PARTS.values()
        for part in parts:
            part(suite, arguments.events)
    sys.exit("Missed: " + "; ".join(missed) if missed else 0)
