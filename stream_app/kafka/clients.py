"""What every client shares: security settings, and Kafka's errors in words."""

import asyncio
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

from kafka import KafkaConsumer
from kafka.errors import KafkaError

from korsketch import KorsketchError

from ..config.model import Connection

log = logging.getLogger(__name__)
P = ParamSpec("P")
T = TypeVar("T")
PATIENCE_MS = 10_000


class KafkaAway(KorsketchError):
    """A failure that may pass."""


async def patiently(call: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
    """Makes a blocking call, again and again for as long as Kafka is away."""
    while True:
        try:
            return await asyncio.to_thread(call, *args, **kwargs)
        except KafkaAway as error:
            log.warning("Waiting: %s", error)
            await asyncio.sleep(1)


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


async def _diagnose(connection: Connection) -> KorsketchError | None:
    """kafka-python reports every failed bootstrap as a time-out. One connection by aiokafka tells a refusal."""
    from aiokafka.conn import create_conn

    options = client_options(connection)
    host, _, port = options.pop("bootstrap_servers")[0].rpartition(":")
    try:
        (await create_conn(host.strip("[]"), int(port), request_timeout_ms=4000, **options)).close()
    except Exception as error:
        return _refusal(error, connection) or _refusal(error.__cause__ or error, connection)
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


def _refusal(error: BaseException, connection: Connection) -> KorsketchError | None:
    """A failure that waiting will not cure."""
    text, where = f"{type(error).__name__} {error}", ",".join(connection.bootstrap)
    if "Authorization" in text:
        return KorsketchError(f"Kafka refused access ({_detail(error)}); grant this role its ACLs")
    if "Authentication" in text or "UnsupportedSaslMechanism" in text:
        return KorsketchError(f"Kafka at {where} refused the login; check sasl_mechanism, username and password")
    if "CERTIFICATE" in text or "ALERT" in text:
        return KorsketchError(
            f"TLS with {where} failed ({_detail(error)}); check ca_file, cert_file and the host's name"
        )
    return None


def explain(error: Exception, connection: Connection) -> KorsketchError:
    """Of an error from either client."""
    where = ",".join(connection.bootstrap)
    if refusal := _refusal(error, connection):
        return refusal
    if getattr(error, "retriable", False) or "Timeout" in type(error).__name__:
        return KafkaAway(f"cannot reach Kafka at {where}; check that it runs, and the TLS and SASL settings")
    return KorsketchError(f"Kafka at {where} reported {_detail(error)}; see the broker's log")


def _detail(error: BaseException) -> str:
    """The clients' errors name topics and groups, and never a record's contents."""
    return " ".join(str(error).split())[:300]


@contextmanager
def explained(connection: Connection) -> Iterator[None]:
    try:
        yield
    except KafkaError as error:
        raise explain(error, connection) from None
