import os

import docker
import pytest

from stream_app.broker import jars
from stream_app.broker.local import LocalBroker
from tests.cluster.harness import Deployment

jars.KAFKA_VERSION = os.environ.get("KORSKETCH_TEST_KAFKA") or jars.KAFKA_VERSION


def docker_answers():
    try:
        return docker.from_env(timeout=3).ping()
    except (docker.errors.DockerException, OSError):
        return False


@pytest.fixture(scope="session")
def bootstrap():
    """The broker in KORSKETCH_TEST_BOOTSTRAP, else a container, else our launcher. Having none is a failure."""
    if address := os.environ.get("KORSKETCH_TEST_BOOTSTRAP"):
        yield address
    elif not os.environ.get("KORSKETCH_TEST_KAFKA") and docker_answers():
        from testcontainers.kafka import KafkaContainer

        container = KafkaContainer("confluentinc/cp-kafka:8.1.0").with_kraft()  # Apache Kafka 4.1
        for setting in ("REPLICATION_FACTOR", "MIN_ISR"):  # else a transaction would wait for three brokers
            container.with_env(f"KAFKA_TRANSACTION_STATE_LOG_{setting}", "1")
        with container:
            yield container.get_bootstrap_server()
    else:
        with LocalBroker() as broker:
            yield broker.bootstrap


@pytest.fixture
def site(bootstrap, tmp_path):
    with Deployment(bootstrap, tmp_path) as deployment:
        yield deployment


@pytest.fixture
def own_broker():
    """For the tests that stop it, or need its cleaner to hurry."""
    with LocalBroker(settings={"log.cleaner.backoff.ms": 200}) as broker:
        yield broker
