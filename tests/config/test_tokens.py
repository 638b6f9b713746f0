"""OAuth against a token server on loopback, and IAM with made-up keys and no network."""

import asyncio
import base64
import os
import socket
import sys
import time
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import pytest

from korsketch import KorsketchError
from stream_app.config import tokens
from stream_app.config.load import parse_config
from stream_app.inputs.events.registry import RegistryAway
from stream_app.inputs.events.schemas import SchemaName
from tests.helpers import toml
from tests.registry import Confluent
from tests.token_server import TokenServer

MSK = "boot-ab12.c1.kafka-serverless.eu-west-1.amazonaws.com:9098"


def configured(registry=None, **kafka):
    tables = {"kafka": {"bootstrap": "127.0.0.1:9092"} | kafka} | ({"schema_registry": registry} if registry else {})
    return parse_config(toml(tables))


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("CLIENT_SECRET", "secret-word")
    with TokenServer("app", "secret-word", life=100) as server:
        server.keys = {"token_url": server.url, "username": "app", "password_env": "CLIENT_SECRET"}
        yield server


def test_a_token_is_renewed_at_half_its_life_and_serves_to_its_end_while_the_server_is_away(server, monkeypatch):
    def at(seconds):
        monkeypatch.setattr(tokens, "time", SimpleNamespace(time=lambda: start + seconds))
        return server.issued.index(source.current())

    source, start = configured(sasl_mechanism="OAUTHBEARER", **server.keys).connection.tokens, time.time()
    assert [at(0), at(49), at(51), at(100)] == [0, 0, 1, 1]
    server.answer = 503, {}
    assert [at(102), at(140)] == [1, 1]
    with pytest.raises(tokens.TokenUnavailable, match="HTTP 503"):
        at(142)
    server.answer = None
    assert at(143) == 2


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ((401, {"error": "invalid_client", "error_description": "secret-word"}), "HTTP 401, invalid_client"),
        ((302, {}), "HTTP 302"),
        ((200, "<html>"), "gave no access token"),
        ((200, {"access_token": "a\x01b"}), "gave no access token"),
    ],
)
def test_a_refusal_is_final_and_names_no_secret(server, answer, cause):
    server.answer = answer
    with pytest.raises(KorsketchError, match=cause) as refused:
        configured(sasl_mechanism="OAUTHBEARER", **server.keys).connection.tokens.current()
    assert refused.type is KorsketchError and "secret-" not in str(refused.value)


def test_the_registry_gets_the_token_and_the_extensions_and_events_wait_without_one(server):
    with Confluent() as registry:
        registry.register("visits", {"schema": '"string"'})
        cloud, name = {"target-sr-cluster": "lsrc-1", "Confluent-Identity-Pool-Id": "pool-1"}, SchemaName("visits", 1)
        keys = server.keys | {"url": registry.url, "scope": "read", "extensions": cloud}
        assert asyncio.run(configured(keys).registry.look_up({name}))[name].texts == ('"string"',)
        assert registry.headers["Authorization"] == f"Bearer {server.issued[0]}"
        assert {header: registry.headers[header] for header in cloud} == cloud
        server.answer = 500, {}
        with pytest.raises(RegistryAway, match="token server"):
            asyncio.run(configured(keys).registry.look_up({name}))


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"sasl_mechanism": "OAUTHBEARER"}, "token_url: is missing"),
        ({"token_url": "http://127.0.0.1/"}, "is for OAuth"),
        ({"aws_region": "eu-west-1"}, "is for IAM"),
        ({"sasl_mechanism": "AWS_MSK_IAM"}, "aws_region: is missing"),
        ({"sasl_mechanism": "AWS_MSK_IAM", "username": "u"}, "is not for IAM"),
        ({"sasl_mechanism": "OAUTHBEARER", "username": "u", "token_url": "http://u:p@127.0.0.1/"}, "no password in it"),
        ({"sasl_mechanism": "OAUTHBEARER", "username": "u", "token_url": "http://127.0.0.1/"}, "password_env: is miss"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(keys, problem):
    with pytest.raises(KorsketchError, match=problem):
        configured(**keys)


@pytest.fixture
def no_aws(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith(("AWS_", "BOTO_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "none"))
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("the network was used"))


def test_iam_signs_for_the_region_in_the_brokers_name(no_aws, monkeypatch):
    connection = configured(bootstrap=MSK, sasl_mechanism="AWS_MSK_IAM").connection
    with pytest.raises(KorsketchError, match="cannot get AWS keys"):
        connection.tokens.current()
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "MADEUP")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "secret-made-up")
    signed = base64.urlsafe_b64decode(connection.tokens.current() + "==").decode()
    query = parse_qs(urlsplit(signed).query)
    assert query["Action"] == ["kafka-cluster:Connect"] and "secret-" not in signed
    assert query["X-Amz-Credential"][0].startswith("MADEUP/") and "/eu-west-1/" in query["X-Amz-Credential"][0]
    assert connection.tls and connection.sasl_mechanism == "OAUTHBEARER"


def test_iam_without_its_extra_says_how_to_install_it(no_aws, monkeypatch):
    monkeypatch.setitem(sys.modules, "aws_msk_iam_sasl_signer", None)
    with pytest.raises(KorsketchError, match=r'pip install "\.\[msk\]"'):
        configured(bootstrap=MSK, sasl_mechanism="AWS_MSK_IAM")
