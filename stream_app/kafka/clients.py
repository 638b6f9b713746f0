"""What every client shares: its security settings and its patience."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from kafka import KafkaConsumer
from kafka.errors import KafkaError

from korsketch import KorsketchError

from ..config.model import Connection
from .errors import explain, explained, refusal

PATIENCE_MS = 10_000


def client_options(connection: Connection) -> dict[str, Any]:
    """kafka-python and aiokafka spell these alike."""
    protocol = "SSL" if connection.tls else "PLAINTEXT"
    options = {"bootstrap_servers": list(connection.bootstrap), "client_id": "korsketch", "ssl_context": connection.tls}
    if connection.sasl_mechanism is None:
        return options | {"security_protocol": protocol}
    return options | {
        "security_protocol": f"SASL_{protocol}",
        "sasl_mechanism": connection.sasl_mechanism,
        "sasl_plain_username": connection.username,
        "sasl_plain_password": connection.password,
    }


async def _diagnose(connection: Connection) -> KorsketchError | None:
    """kafka-python reports every failed bootstrap as a time-out. One connection by aiokafka tells a refusal."""
    from aiokafka.conn import create_conn

    options = client_options(connection)
    host, _, port = options.pop("bootstrap_servers")[0].rpartition(":")
    try:
        (await create_conn(host.strip("[]"), int(port), request_timeout_ms=4000, **options)).close()
    except Exception as error:
        return refusal(error, connection) or refusal(error.__cause__ or error, connection)
    return None


def connect(client_type: Any, connection: Connection, **options: object) -> Any:
    """A kafka-python client. Its defaults would take minutes to notice that a broker has gone or come back."""
    networks = []

    def network(**settings: object) -> Any:
        networks.append(client_type.DEFAULT_CONFIG["kafka_client"](**settings))
        return networks[-1]

    options |= {"bootstrap_timeout_ms": 4000, "request_timeout_ms": PATIENCE_MS, "reconnect_backoff_max_ms": 1000}
    try:
        return client_type(**client_options(connection), **options, kafka_client=network)
    except KafkaError as error:
        for each in networks:  # a client that fails to start leaves its thread running
            each.close()
        raise asyncio.run(_diagnose(connection)) or explain(error, connection) from None


@contextmanager
def open_reader(connection: Connection, isolation: str = "read_committed") -> Iterator[Any]:
    """A consumer outside any group."""
    reader = connect(
        KafkaConsumer,
        connection,
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        allow_auto_create_topics=False,
        isolation_level=isolation,
        fetch_max_wait_ms=200,
        max_poll_records=5000,
    )
    try:
        with explained(connection):
            yield reader
    finally:
        reader.close(timeout_ms=500)
