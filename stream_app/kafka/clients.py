"""What every client shares: security settings, and Kafka's errors in words."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from kafka import KafkaConsumer
from kafka.errors import KafkaError

from korsketch import KorsketchError

from ..config.model import Connection

PATIENCE_MS = 10_000


class KafkaAway(KorsketchError):
    """A failure that may pass."""


def client_options(connection: Connection) -> dict[str, Any]:
    """kafka-python and aiokafka spell these alike."""
    protocol = "SSL" if connection.tls else "PLAINTEXT"
    options = {
        "bootstrap_servers": list(connection.bootstrap),
        "client_id": "korsketch",
        "ssl_context": connection.tls,
    }
    if connection.sasl_mechanism is None:
        return options | {"security_protocol": protocol}
    return options | {
        "security_protocol": f"SASL_{protocol}",
        "sasl_mechanism": connection.sasl_mechanism,
        "sasl_plain_username": connection.username,
        "sasl_plain_password": connection.password,
    }


def blocking_options(connection: Connection) -> dict[str, Any]:
    """For kafka-python, whose defaults take minutes to notice that a broker has gone or come back."""
    waits = {
        "bootstrap_timeout_ms": 4000,
        "request_timeout_ms": PATIENCE_MS,
        "reconnect_backoff_max_ms": 1000,
    }
    return client_options(connection) | waits


@contextmanager
def open_reader(connection: Connection, isolation: str = "read_committed") -> Iterator[Any]:
    """A consumer outside any group."""
    with explained(connection):
        reader = KafkaConsumer(
            **blocking_options(connection),
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            allow_auto_create_topics=False,
            isolation_level=isolation,
            fetch_max_wait_ms=200,
            max_poll_records=5000,
        )
        try:
            yield reader
        finally:
            reader.close(timeout_ms=500)


def explain(error: Exception, connection: Connection) -> KorsketchError:
    """Of an error from either client. Their messages name topics and groups, and never a record's contents."""
    name, detail = type(error).__name__, " ".join(str(error).split())[:300]
    text, where = f"{name} {detail}", ",".join(connection.bootstrap)
    if "Authorization" in text:
        return KorsketchError(f"Kafka refused access ({detail}); grant this role its ACLs")
    if "Authentication" in text or "Sasl" in text:
        return KorsketchError(
            f"Kafka at {where} refused the login ({detail}); check sasl_mechanism, username and password"
        )
    if "CERTIFICATE" in text or "ALERT" in text:
        return KorsketchError(f"TLS with {where} failed ({detail}); check ca_file, cert_file and the host's name")
    if getattr(error, "retriable", False) or isinstance(error, OSError) or "Timeout" in name:
        return KafkaAway(f"cannot reach Kafka at {where} ({name}); check that it runs, and the TLS and SASL settings")
    return KorsketchError(f"Kafka at {where} reported {detail or name}; see the broker's log")


@contextmanager
def explained(connection: Connection) -> Iterator[None]:
    try:
        yield
    except KafkaError as error:
        raise explain(error, connection) from None
