"""How to reach Kafka and the schema registry: addresses, TLS and secrets."""

import os
import re
import ssl

from korsketch import KorsketchError
from korsketch.internal import brief

from ..inputs.events.registry import Registry
from ..inputs.files.text import read_small_text
from ..settings.table import Table
from .model import Connection
from .tokens import ClientCredentials, Tokens, msk_signer

_TLS_KEYS = ("ca_file", "cert_file", "key_file", "key_password_env", "key_password_file")
_LOGIN_KEYS = ("username", "password_env", "password_file")
_OAUTH_KEYS = ("token_url", "scope", "extensions")
CONNECTION_KEYS = ("bootstrap", "tls", *_TLS_KEYS, "sasl_mechanism", *_LOGIN_KEYS, *_OAUTH_KEYS, "aws_region")
REGISTRY_KEYS = ("url", *_TLS_KEYS, *_LOGIN_KEYS, *_OAUTH_KEYS)
_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM")


def parse_bootstrap(value: object) -> tuple[str, ...]:
    servers = value.split(",") if isinstance(value, str) else value
    if isinstance(servers, list) and servers:
        found = [re.fullmatch(r"([\w.-]+|\[[0-9a-fA-F:]+\]):([0-9]{1,5})", str(s).strip()) for s in servers]
        if all(server and 0 < int(server[2]) < 2**16 for server in found):
            return tuple(server[0] for server in found if server)
    raise KorsketchError(f'{brief(value)} is no address; write host and port, such as "127.0.0.1:9092"')


def read_connection(table: Table) -> Connection:
    table.require("bootstrap", '"127.0.0.1:9092"')
    with table.about("bootstrap"):
        bootstrap = parse_bootstrap(table.values["bootstrap"])
    mechanism = table.choice("sasl_mechanism", _MECHANISMS)
    tls = table.flag("tls", mechanism == "AWS_MSK_IAM" or any(key in table for key in _TLS_KEYS))
    if not tls:
        table.forbid(_TLS_KEYS, "needs TLS; set tls = true")
    context = _tls(table) if tls else None
    if mechanism != "OAUTHBEARER":
        table.forbid(_OAUTH_KEYS, 'is for OAuth; set sasl_mechanism = "OAUTHBEARER"')
    if mechanism == "AWS_MSK_IAM":
        return Connection(bootstrap, context, "OAUTHBEARER", tokens=_iam(table, bootstrap[0]))
    table.forbid(["aws_region"], 'is for IAM; set sasl_mechanism = "AWS_MSK_IAM"')
    if mechanism == "OAUTHBEARER":
        return Connection(bootstrap, context, mechanism, tokens=_oauth(table, "[A-Za-z]+"))
    if mechanism:
        table.require("username", '"korsketch"')
    else:
        table.forbid(_LOGIN_KEYS, 'needs SASL; set sasl_mechanism, such as "SCRAM-SHA-512"')
    return Connection(bootstrap, context, mechanism, *_login(table))


def read_registry(table: Table) -> Registry:
    table.require("url", '"http://127.0.0.1:8081"')
    url = (table.text("url", r"https?://[^\s@?#]+", "an http or https address, with no password in it") or "").rstrip(
        "/"
    )
    if not url.startswith("https"):
        table.forbid(_TLS_KEYS, "needs TLS; use an https address")
    context = _tls(table) if url.startswith("https") else None
    if any(key in table for key in _OAUTH_KEYS):
        return Registry(url, tls=context, bearer=_oauth(table, "[A-Za-z][A-Za-z0-9-]*").headers)
    return Registry(url, *_login(table), context)


def _oauth(table: Table, extension_name: str) -> Tokens:
    table.require("token_url", '"https://login.example.com/oauth2/token"')
    table.require("username", '"the client\'s id"')
    url = table.text(
        "token_url", r"https?://[\w.:\[\]-]+(/[!-~]*)?", "an http or https address, with no password in it"
    )
    extensions = table.table("extensions", None)
    for name in extensions.values:
        if not re.fullmatch(extension_name, name) or name.lower() in ("auth", "authorization"):
            raise extensions.error(name, "cannot be the name of an extension; check its spelling")
        extensions.text(name, "[ -~]+", "ASCII text in quotes")
    # The token server is often a public one, beside a broker with an authority of its own.
    context = _tls(table)
    context.load_default_certs()
    client, secret = _login(table)
    return Tokens(
        ClientCredentials(url or "", client or "", secret or "", table.text("scope"), context), extensions.values
    )


def _iam(table: Table, server: str) -> Tokens:
    table.forbid(_LOGIN_KEYS, "is not for IAM, which finds its keys as AWS's tools do; use another sasl_mechanism")
    if not (named := re.search(r"\.([a-z0-9-]+)\.amazonaws\.com(\.cn)?:", server)):
        table.require("aws_region", '"eu-west-1"')
    region = table.text("aws_region", r"[a-z]+(-[a-z]+)+-[0-9]+", 'a region, such as "eu-west-1"')
    with table.about("sasl_mechanism"):
        return Tokens(msk_signer(region or (named[1] if named else "")), {})


def _login(table: Table) -> tuple[str | None, str | None]:
    username, password = table.text("username"), _secret(table, "password")
    if password is not None:
        table.require("username", '"korsketch"')
    elif username:
        table.require("password_env", '"KAFKA_PASSWORD", or password_file')
    return username, password


def _secret(table: Table, name: str) -> str | None:
    if path := table.file(f"{name}_file"):
        table.forbid([f"{name}_env"], f"conflicts with {name}_file; remove that one")
        with table.about(f"{name}_file"):
            return read_small_text(str(path), 2**16).rstrip("\n")
    variable = table.text(f"{name}_env")
    if variable and not os.environ.get(variable):
        # The name is not quoted, in case someone put the password itself there.
        raise table.error(f"{name}_env", "the environment variable that it names is not set; export it")
    return os.environ[variable] if variable else None


def _tls(table: Table) -> ssl.SSLContext:
    authority, certificate, key = (table.file(name) for name in ("ca_file", "cert_file", "key_file"))
    password = _secret(table, "key_password")
    try:
        context = ssl.create_default_context(cafile=authority)
    except OSError:
        raise table.error("ca_file", "holds no certificate that can be read; use PEM format") from None
    if certificate is None:
        table.forbid(_TLS_KEYS[2:], "needs a certificate; set cert_file")
        return context
    try:
        context.load_cert_chain(certificate, key, password or "")  # None would prompt on the terminal
    except OSError:
        raise table.error("cert_file", "cannot be loaded; check that it is PEM, and its key and password") from None
    return context
