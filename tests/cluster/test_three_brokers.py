"""Replication 3, and leaders that change."""

import random
import sys

from stream_app.records.shards import SHARD_PARTITIONS
from tests.cluster.harness import Deployment, get, wait_for
from tests.cluster.storm import Storm
from tests.cluster.trio import three_brokers

# aiokafka would give up a batch after this time. Shortened, it has passed before a broker can be back.
HASTY = "import stream_app.worker.outbox as o; o._REQUEST_MS = 2000; import stream_app.__main__"


def test_workers_carry_on_through_a_killed_leader_a_frozen_one_and_a_rolling_restart(tmp_path):
    (tmp_path / "lone").mkdir()
    with three_brokers() as brokers:
        bootstrap = ",".join(broker.bootstrap for broker in brokers.values())
        with Deployment(bootstrap, tmp_path) as site, Storm(brokers, site, random.Random(0), workers=1) as storm:
            leader = storm.leader("shards")
            with Deployment(bootstrap, tmp_path / "lone") as lone:
                # This one's private log has a single replica, so it has no leader while that broker is away.
                places = {n: [leader.settings["node.id"]] for n in range(SHARD_PARTITIONS)}
                lone.create_topic(SHARD_PARTITIONS, f"{lone.prefix}.shards", places, cleanup_policy="compact")
                lone.start_traffic()
                worker = lone.run(sys.executable, "-c", HASTY, "worker", lone.config, "--metrics-port=0")
                worker.says("could lose an acknowledged record in a crash")
                lone.estimate("noiseless")
                leader.kill()
                storm.settle()
                wait_for(lambda: "waits for" in get(f"{worker.url}/health")[1])
                leader.start()
                lone.check_promises()
                wait_for(worker.is_healthy)
            storm.freeze_a_broker("shards")
            storm.restart_each_broker()
            storm.settle()
            site.check_promises()
            assert "could lose" not in storm.workers[0].log and wait_for(storm.workers[0].is_healthy)
