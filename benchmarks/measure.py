"""Measures a process from outside. Linux only."""

import os
import platform
import re
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from stream_app.broker.local import LocalBroker
from tests.cluster.harness import Deployment, Process, wait_for


class Run(NamedTuple):
    rate: float  # events a second, from the assignment of partitions to the answer
    work: float  # events for each second of processor time, start-up included
    memory: float  # MB at the peak


@contextmanager
def broker(**settings: object) -> Iterator[LocalBroker]:
    """Says on what hardware it runs, and how much of that a virtual machine's host kept for others."""
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(f"{os.cpu_count()} cores of {model and model[1]}, shared with the broker; Python {platform.python_version()}")
    with LocalBroker(settings={"log.retention.ms": -1} | settings) as kafka:  # the events' timestamps are old
        before = _ticks()
        yield kafka
    spent = [now - then for now, then in zip(_ticks(), before, strict=True)]
    print(f"The host took {spent[-1] / sum(spent):.0%} of the processors' time")


def _ticks() -> list[int]:
    """From user time to steal time."""
    return list(map(int, Path("/proc/stat").read_text().split()[1:9]))


def usage(process: Process) -> tuple[float, float]:
    folder = Path(f"/proc/{process.process.pid}")
    times = (folder / "stat").read_text().rpartition(")")[2].split()[11:13]
    peak = re.search(r"VmHWM:\s*(\d+)", (folder / "status").read_text())
    return sum(map(int, times)) / os.sysconf("SC_CLK_TCK"), int(peak[1]) * 1024 / 1e6 if peak else 0


def median(runs: list[Run]) -> Run:
    return Run(*map(statistics.median, zip(*runs, strict=True)))


def logged_at(worker: Process, words: str) -> float:
    line = wait_for(lambda: next((line for line in worker.log.splitlines() if words in line), None))
    return datetime.strptime(line[:23], "%Y-%m-%d %H:%M:%S,%f").timestamp()


def wait_for_estimates(site: Deployment, count: int, seconds: float = 600) -> None:
    """Asks only for the end offset, so that watching takes little from what is watched."""
    with site.admin() as admin:
        wait_for(lambda: f"{site.prefix}.estimates" in admin.list_topics())
        time.sleep(0.5)
        wait_for(lambda: site.end_offset(admin, "estimates") >= count, seconds)


def median_seconds(works: list[Callable[[], object]], runs: int) -> list[float]:
    """They take turns, so that a slow moment does not fall on one of them."""

    def timed(work: Callable[[], object]) -> float:
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    return [statistics.median(times) for times in zip(*[list(map(timed, works)) for _ in range(runs)], strict=True)]
