"""What every client shares: its security settings and its patience."""

import asyncio
from collections.abc import Callable, Coroutine, Iterable
from functools import partial
from typing import Any, TypeVar

import aiokafka.abc
import aiokafka.errors
from aiokafka.conn import AIOKafkaConnection, OAuthAuthenticator
from kafka.errors import KafkaError
from kafka.net.sasl import oauth

from korsketch import KorsketchError

from ..config.model import Connection
from ..config.tokens import Tokens
from .errors import explain, refusal

T = TypeVar("T")
PATIENCE_MS = 10_000
QUICK_MS = 3000  # for what a broker answers from memory, so that a frozen one is soon given up
_HEAD_START = 0.5  # seconds


class _BlockingTokens(oauth.AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens

    def token(self) -> str:
        return self._tokens.current()

    def extensions(self) -> dict[str, str]:
        return self._tokens.extensions


class _AsyncTokens(aiokafka.abc.AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens

    async def token(self) -> str:
        try:
            return await asyncio.to_thread(self._tokens.current)
        except KorsketchError:  # any other kind would end a task of aiokafka's. `connect` tells the reason
            raise aiokafka.errors.KafkaConnectionError("no token") from None

    def extensions(self) -> dict[str, str]:
        return self._tokens.extensions


def client_options(connection: Connection, provider: Callable[[Tokens], object] = _AsyncTokens) -> dict[str, Any]:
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
        "sasl_oauth_token_provider": connection.tokens and provider(connection.tokens),
    }


async def first_answer(questions: Iterable[Callable[[], Coroutine[Any, Any, T]]]) -> T:
    """Asks the next as soon as one fails or is slow. If all fail, raises their errors as a group."""
    waiting, tasks = list(questions), list[asyncio.Task[T]]()
    try:
        while waiting or not all(task.done() for task in tasks):
            if waiting:
                tasks.append(asyncio.create_task(waiting.pop(0)()))
            running = [task for task in tasks if not task.done()]
            await asyncio.wait(running, timeout=_HEAD_START, return_when=asyncio.FIRST_COMPLETED)
            if answered := [task for task in tasks if task.done() and not task.exception()]:
                return answered[0].result()
        raise BaseExceptionGroup("no answer", [error for task in tasks if (error := task.exception())])
    finally:
        for task in tasks:
            task.cancel()


class _Bearer(OAuthAuthenticator):  # type: ignore[misc]
    async def step(self, payload: bytes | None) -> Any:
        if payload:  # by RFC 7628, a refusal. aiokafka takes any answer for success
            raise aiokafka.errors.AuthenticationFailedError
        return await super().step(payload)


async def _greet(connection: Connection, server: str) -> str:
    options = client_options(connection)
    del options["bootstrap_servers"]
    host, _, port = server.rpartition(":")
    line = AIOKafkaConnection(host.strip("[]"), int(port), request_timeout_ms=4000, **options)
    line.authenticator_oauth = partial(_Bearer, sasl_oauth_token_provider=options.get("sasl_oauth_token_provider"))
    await line.connect()
    line.close()
    return server


def _live_server(connection: Connection) -> str:
    """kafka-python would spend all its time on one frozen server, and reports a refusal as a time-out."""
    try:
        return asyncio.run(first_answer(partial(_greet, connection, server) for server in connection.bootstrap))
    except ExceptionGroup as failures:
        refusals = (refusal(each, connection) for e in failures.exceptions for each in (e, e.__cause__ or e))
        raise next(filter(None, refusals), explain(TimeoutError(), connection)) from None


def connect(client_type: Any, connection: Connection, **options: object) -> Any:
    """A kafka-python client. Its defaults would take minutes to notice that a broker has gone or come back."""
    networks = []

    def network(**settings: object) -> Any:
        settings |= {f"socket_connection_setup_timeout{which}_ms": QUICK_MS for which in ("", "_max")}
        networks.append(client_type.DEFAULT_CONFIG["kafka_client"](**settings))
        return networks[-1]

    if connection.tokens:
        connection.tokens.current()  # here, its failure can be told
    usual = {"bootstrap_timeout_ms": 4000, "request_timeout_ms": PATIENCE_MS, "reconnect_backoff_max_ms": 1000}
    options = client_options(connection, _BlockingTokens) | usual | options
    if len(connection.bootstrap) > 1:
        options["bootstrap_servers"] = _live_server(connection)
    try:
        return client_type(**options, kafka_client=network)
    except KafkaError as error:
        for each in networks:  # a client that fails to start leaves its thread running
            each.close()
        _live_server(connection)
        raise explain(error, connection) from None
