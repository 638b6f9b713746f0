"""Fails when a private part of kafka-python that we rely on has moved, or another module begins to use one."""

import inspect
import re

from kafka import KafkaAdminClient
from kafka.cluster import ClusterMetadata
from kafka.net.manager import KafkaConnectionManager

from tests.manual import ROOT


def test_the_admin_clients_manager_is_as_it_was():
    assert "self._manager = " in inspect.getsource(KafkaAdminClient.__init__)
    assert "self.cluster = " in inspect.getsource(KafkaConnectionManager.__init__)
    assert list(inspect.signature(KafkaConnectionManager.send).parameters)[1:3] == ["request", "node_id"]
    assert callable(KafkaConnectionManager.wait_for) and callable(KafkaConnectionManager.run)
    assert callable(ClusterMetadata.brokers) and callable(ClusterMetadata.update_metadata)


def test_one_module_reaches_into_it():
    private = re.compile(r"\b(?!self\b)\w+\._(?!replace\b|asdict\b|make\b|fields\b|_)[a-z]")
    users = [path.name for path in (ROOT / "stream_app" / "kafka").rglob("*.py") if private.search(path.read_text())]
    assert users == ["internals.py"]
