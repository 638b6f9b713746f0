"""Our use of kafka-python's private parts. Its public client cannot send a request of ours to a broker of our choice.

tests/kafka/test_internals.py fails when something that this relies on moves.
"""

from collections.abc import Mapping
from typing import Any


def send(admin: Any, requests: Mapping[int | None, Any], patience_ms: int, slack_ms: int) -> list[Any]:
    """To their brokers, all at once."""
    network = admin._manager

    async def exchange() -> list[Any]:
        answers = [network.send(request, broker, patience_ms) for broker, request in requests.items()]
        return [await network.wait_for(answer, patience_ms + slack_ms) for answer in answers]

    return list(network.run(exchange))


def known_brokers(admin: Any) -> set[int]:
    return {broker.node_id for broker in admin._manager.cluster.brokers()}


def learn_brokers(admin: Any, metadata: Any) -> None:
    admin._manager.run(admin._manager.cluster.update_metadata, metadata)
