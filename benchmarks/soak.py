"""Real faults, one after another, on three workers and a broker; then both promises are checked: `make soak`."""

import argparse
import random
import signal
import tempfile
import time
from collections import Counter
from pathlib import Path

from stream_app.broker.local import LocalBroker
from tests.cluster.harness import CRASH_POINTS, Deployment

WEIGHTS = {"kill": 6, "terminate": 4, "pause": 4, "kill at a step": 8, "add a partition": 0.7, "kill the broker": 0.7}


def soak(broker: LocalBroker, site: Deployment, faults: int, rng: random.Random) -> Counter:
    site.start_traffic()
    workers, done = [site.worker() for _ in range(3)], Counter()
    time.sleep(8)
    while done.total() < faults:
        fault, place = rng.choices(list(WEIGHTS), list(WEIGHTS.values()))[0], rng.randrange(3)
        if fault == "pause":
            workers[place].process.send_signal(signal.SIGSTOP)
            time.sleep(rng.uniform(1, 6))
            workers[place].process.send_signal(signal.SIGCONT)
        elif fault == "add a partition":
            with site.admin() as admin:
                admin.create_partitions({site.topic: site.traffic.partitions + 1})
            time.sleep(1.5)
            site.traffic.partitions += 1
        elif fault == "kill the broker":
            broker.process.kill()
            broker.stop()
            broker.start()
        else:
            workers[place].stop(signal.SIGKILL if fault == "kill" else signal.SIGTERM)
            crash = ("SIGKILL", *rng.choice(CRASH_POINTS)) if fault == "kill at a step" else None
            workers[place] = site.worker(crash=crash)
        done[fault] += 1
        time.sleep(rng.uniform(1, 3))
        for place, worker in enumerate(workers):
            assert worker.process.poll() in (None, -signal.SIGKILL), f"a worker stopped by itself:\n{worker.log}"
            workers[place] = worker if worker.process.poll() is None else site.worker()
    site.worker()  # the others may still have a kill ahead
    return done


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100, choices=range(1, 301), metavar="1..300")
    parser.add_argument("--seed", type=int, default=0, help="of the schedule of faults")
    arguments = parser.parse_args()
    with (
        LocalBroker() as kafka,
        tempfile.TemporaryDirectory() as scratch,
        Deployment(kafka.bootstrap, Path(scratch), shows_logs=False) as deployment,
    ):
        counts = soak(kafka, deployment, arguments.faults, random.Random(arguments.seed))
        print(dict(counts))
        print(f"No id was lost and no snapshot was noised twice, in {deployment.check_promises()} snapshots a stream.")
