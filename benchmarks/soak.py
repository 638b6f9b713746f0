"""Real faults on three brokers and three workers, one after another; then the promises are checked: `make soak`."""

import argparse
import random
import statistics
import tempfile
import time
from collections import Counter
from pathlib import Path

from tests.cluster.harness import Deployment
from tests.cluster.storm import Storm
from tests.cluster.trio import three_brokers

# Of 300. A broker's fault takes about 20 seconds, most of them Kafka's own.
FREQUENCIES = {
    Storm.kill_a_leader: 10,
    Storm.kill_a_coordinator: 10,
    Storm.freeze_a_broker: 10,
    Storm.pause_a_broker: 10,
    Storm.kill_all_brokers: 5,
    Storm.restart_each_broker: 5,
    Storm.add_a_partition: 5,
    Storm.kill_a_worker_at_a_step: 20,
    Storm.kill_a_worker: 85,
    Storm.terminate_a_worker: 80,
    Storm.pause_a_worker: 60,
}
IN_BURSTS = (Storm.kill_a_worker, Storm.terminate_a_worker, Storm.pause_a_worker)
BURST = 5  # faults of one kind, each before the workers have recovered from the last


def schedule(faults: int, rng: random.Random) -> list[list]:
    """Bursts of faults. Every kind comes once before any comes twice."""
    places = sorted((n / times, order) for order, times in enumerate(FREQUENCIES.values()) for n in range(faults))
    bursts = []
    for kind, count in Counter(list(FREQUENCIES)[order] for _, order in places[:faults]).items():
        size = BURST if kind in IN_BURSTS else 1
        bursts += [[kind] * min(size, count - done) for done in range(0, count, size)]
    rng.shuffle(bursts)
    return bursts


def soak(storm: Storm, bursts: list[list]) -> Counter:
    done, began = Counter(), time.monotonic()
    for burst in bursts:
        name = burst[0].__name__.replace("_", " ")
        with storm.timing(name):
            for fault in burst:
                fault(storm)
                time.sleep(storm.rng.uniform(0.2, 1.8))
        done[name] += len(burst)
        print(f"{done.total():4} {time.monotonic() - began:5.0f} s  {name}: {storm.stalls[name][-1]:.1f} s", flush=True)
    return done


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=300, choices=range(1, 1001), metavar="N", help="default: 300")
    parser.add_argument("--seed", type=int, default=0, help="of the schedule of faults")
    arguments = parser.parse_args()
    rng = random.Random(arguments.seed)
    with three_brokers() as brokers, tempfile.TemporaryDirectory() as scratch:
        bootstrap = ",".join(broker.bootstrap for broker in brokers.values())
        with Deployment(bootstrap, Path(scratch), shows_logs=False) as site, Storm(brokers, site, rng, 3) as storm:
            counts = soak(storm, schedule(arguments.faults, rng))
            print("\n| fault | times | median stall, s | longest stall, s |\n|---|---|---|---|")
            for kind, stalls in sorted(storm.stalls.items()):
                print(f"| {kind} | {counts[kind]} | {statistics.median(stalls):.1f} | {max(stalls):.1f} |")
            snapshots = site.check_promises()
            storm.revive()
            print(f"\nNo worker died, no id was lost and nothing was noised twice, in {snapshots} snapshots a stream.")
