"""Kafka's errors in words, and which of them are worth waiting out."""

import asyncio
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ssl import SSLError
from typing import ParamSpec, TypeVar

from kafka.errors import CorruptRecordError, KafkaError

from korsketch import KorsketchError

from ...config.model import Connection
from ...config.tokens import TokenUnavailable
from ...stages.logs import Away
from .verdicts import may_pass

log = logging.getLogger(__name__)
P = ParamSpec("P")
T = TypeVar("T")


class KafkaAway(Away):
    """The cluster cannot answer now."""


class AccessRefused(KorsketchError):
    """An ACL is missing."""


async def retry_while_away(call: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
    """Makes a blocking call, again and again for as long as Kafka is away."""
    while True:
        try:
            return await asyncio.to_thread(call, *args, **kwargs)
        except Away as error:
            log.warning("Waiting: %s", error)
            await asyncio.sleep(0.5)


def refusal(error: BaseException, connection: Connection) -> KorsketchError | None:
    """A failure that waiting will not cure."""
    text, where = f"{type(error).__name__} {error}", ",".join(connection.bootstrap)
    if "Authorization" in text:
        return AccessRefused(f"Kafka refused access ({_detail(error)}); grant this role its ACLs")
    if "Authentication" in text or "UnsupportedSaslMechanism" in text:
        cure = "that it trusts the token's issuer" if connection.tokens else "username and password"
        return KorsketchError(f"Kafka at {where} refused the login; check sasl_mechanism, and {cure}")
    if "CERTIFICATE" in text or "ALERT" in text:
        return KorsketchError(
            f"TLS with {where} failed ({_detail(error)}); check ca_file, cert_file and the host's name"
        )
    return None


def explain(error: Exception, connection: Connection) -> KorsketchError:
    """Of an error from either client."""
    where = ",".join(connection.bootstrap)
    if isinstance(error, CorruptRecordError):  # its text quotes the record
        return KorsketchError(f"Kafka at {where} reports a corrupt record; see the broker's log")
    if refused := refusal(error, connection):
        return refused
    if may_pass(error) and (code := getattr(type(error), "errno", None)) and isinstance(code, int):
        return KafkaAway(f"Kafka at {where} cannot serve us now ({type(error).__name__}); check that it is healthy")
    if may_pass(error):
        return KafkaAway(f"cannot reach Kafka at {where}; check that it runs, and the TLS and SASL settings")
    return KorsketchError(f"Kafka at {where} reported {_detail(error)}; see the broker's log")


def _detail(error: BaseException) -> str:
    """The clients' other errors name topics and groups, and never a record's contents."""
    return " ".join(str(error).split())[:300]


@contextmanager
def explained(connection: Connection) -> Iterator[None]:
    try:
        yield
    except (KafkaError, ConnectionError, TimeoutError, SSLError) as error:
        raise explain(error, connection) from None
    except TokenUnavailable as error:
        raise KafkaAway(str(error)) from None
