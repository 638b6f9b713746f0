"""Three local brokers, each also a controller, with three replicas of everything."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

from stream_app.broker.local import HOST, LocalBroker

# They are restarted often and do little, so a quick start counts for more than their speed.
_JAVA_OPTIONS = ("-Xmx512m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC")
_SETTINGS = {
    "default.replication.factor": 3,
    "offsets.topic.replication.factor": 3,
    "offsets.topic.num.partitions": 3,
    "transaction.state.log.replication.factor": 3,
    "min.insync.replicas": 2,
    "leader.imbalance.check.interval.seconds": 5,  # a broker that is back soon leads again
}


def start_together(brokers: Iterable[LocalBroker]) -> None:
    """None is ready until most of the controllers run."""
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(LocalBroker.start, brokers))


@contextmanager
def three_brokers() -> Iterator[dict[int, LocalBroker]]:
    """By their ids."""
    with ExitStack() as stack:
        brokers = {n: LocalBroker(settings=_SETTINGS | {"node.id": n}, java_options=_JAVA_OPTIONS) for n in (1, 2, 3)}
        voters = ",".join(f"{n}@{HOST}:{broker.controller_port}" for n, broker in brokers.items())
        for broker in brokers.values():
            broker.cluster_id, broker.settings["controller.quorum.voters"] = brokers[1].cluster_id, voters
            stack.push(broker)
            stack.callback(broker.kill)  # the last would wait in vain for a controller to let it go
        start_together(brokers.values())
        yield brokers
