"""TLS, mutual TLS, SASL, ACLs and a topic policy on a real broker."""

import os
import re
import subprocess
from contextlib import closing

import pytest
import trustme
from cryptography.hazmat.primitives import serialization
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ACLResourcePatternType, ResourcePattern, ResourceType

from stream_app.broker.jars import class_path
from stream_app.broker.local import LocalBroker, free_port
from stream_app.config.model import Connection
from stream_app.kafka.cluster import Cluster
from stream_app.windows.times import DAY, now
from tests.cluster.harness import NOISELESS, ROOT, Deployment, get, wait_for
from tests.helpers import KORSKETCH, command, refusal, share_keys
from tests.token_server import TokenServer

PASSWORD = "secret-password"
ENVIRONMENT = os.environ | {"RIGHT": PASSWORD, "WRONG": "secret-mistake"}
LISTENERS = {"PLAINTEXT": "PLAINTEXT", "TLS": "SSL", "MUTUAL": "SSL", "SASL": "SASL_PLAINTEXT", "BOTH": "SASL_SSL"}
ROLES = ("ingest", "snapshot", "merge")


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("tls"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "other-ca.pem")
    authority.issue_cert("client", common_name="client").private_key_and_cert_chain_pem.write_to_path(
        folder / "client.pem"
    )
    server = authority.issue_cert("127.0.0.1")
    key = serialization.load_pem_private_key(server.private_key_pem.bytes(), None)
    pkcs8 = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    (folder / "server.pem").write_bytes(pkcs8 + server.cert_chain_pems[0].bytes())
    ports = {name: free_port() for name in LISTENERS}
    users = " ".join(f'user_{user}="{PASSWORD}"' for user in ("admin", *ROLES))
    modules = "org.apache.kafka.common.security"
    settings = {
        "listeners": ",".join(f"{name}://127.0.0.1:{port}" for name, port in ports.items()),
        "listener.security.protocol.map": ",".join(
            f"{k}:{v}" for k, v in (LISTENERS | {"CONTROLLER": "PLAINTEXT"}).items()
        ),
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "server.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "ca.pem",
        "listener.name.mutual.ssl.client.auth": "required",
        "ssl.principal.mapping.rules": "RULE:^.*CN=client.*$/admin/,DEFAULT",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
        "connections.max.reauth.ms": 3_600_000,  # so that a session ends with its token
        "create.topic.policy.class.name": "Policy",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:admin",
    }
    for name in ("sasl", "both"):
        settings[f"listener.name.{name}.plain.sasl.jaas.config"] = f"{modules}.plain.PlainLoginModule required {users};"
        settings[f"listener.name.{name}.oauthbearer.sasl.jaas.config"] = (
            f'{modules}.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="admin";'
        )
        for bits in (256, 512):
            settings[f"listener.name.{name}.scram-sha-{bits}.sasl.jaas.config"] = (
                f"{modules}.scram.ScramLoginModule required;"
            )
    scram = [f"--add-scram=SCRAM-SHA-{bits}=[name=admin,password={PASSWORD}]" for bits in (256, 512)]
    subprocess.run(["javac", "-cp", class_path(), "-d", folder, ROOT / "tests/cluster/Policy.java"], check=True)
    with LocalBroker(ports["PLAINTEXT"], settings=settings, format_arguments=scram, plugins=[folder]):
        yield folder, {name: f"127.0.0.1:{port}" for name, port in ports.items()}


@pytest.fixture
def site(secured, tmp_path):
    with Deployment(secured[1]["PLAINTEXT"], tmp_path) as deployment:
        deployment.create_topic()
        yield deployment


def access(secured, listener, **keys):
    folder, addresses = secured
    return {"bootstrap": addresses[listener]} | {
        k: str(folder / v) if k.endswith("_file") else v for k, v in keys.items()
    }


def login(mechanism, user="admin", variable="RIGHT"):
    return {"sasl_mechanism": mechanism, "username": user, "password_env": variable}


@pytest.mark.parametrize(
    ("listener", "keys"),
    [
        ("TLS", {"ca_file": "ca.pem"}),
        ("MUTUAL", {"ca_file": "ca.pem", "cert_file": "client.pem"}),
        ("BOTH", {"ca_file": "ca.pem", **login("PLAIN")}),
        ("BOTH", {"ca_file": "ca.pem", **login("SCRAM-SHA-512")}),
        ("SASL", login("SCRAM-SHA-256")),
    ],
    ids=["tls", "mutual tls", "plain", "scram-512", "scram-256"],
)
def test_every_command_connects(secured, site, listener, keys):
    site.configure(kafka=access(secured, listener, **keys))
    sent = command("send", "-", "--topic", site.topic, "--config", site.config, input='{"user":1}\n', env=ENVIRONMENT)
    assert "Sent 1 events" in sent.stdout, sent.stderr
    site.configure_past(kafka=access(secured, listener, **keys))
    assert command("check", site.config, env=ENVIRONMENT).returncode == 0
    worker = site.worker(env=ENVIRONMENT)
    tail = site.run(*KORSKETCH, "tail", site.config, env=ENVIRONMENT)
    dashboard = site.run(*KORSKETCH, "dashboard", site.config, "--port=0", env=ENVIRONMENT)
    tail.says("distinct")
    wait_for(lambda: '"value":1.0' in get(f"{dashboard.url}/estimates.json")[1])
    assert "secret-" not in worker.log + tail.log + dashboard.log


@pytest.mark.parametrize(
    ("listener", "keys", "cause"),
    [
        ("SASL", login("PLAIN", variable="WRONG"), "refused the login"),
        ("SASL", login("SCRAM-SHA-256", variable="WRONG"), "refused the login"),
        ("TLS", {"ca_file": "other-ca.pem"}, "check ca_file"),
        ("MUTUAL", {"ca_file": "ca.pem"}, "cert_file"),
        ("TLS", {}, "TLS and SASL settings"),
        ("SASL", login("PLAIN", user="merge"), "grant this role its ACLs"),
    ],
)
def test_a_refused_connection_names_its_cause_and_no_secret(secured, site, listener, keys, cause):
    site.configure(kafka=access(secured, listener, **keys))
    message = refusal("check", site.config, env=ENVIRONMENT)
    assert cause in message and "secret-" not in message


def documented_acls(site, role):
    """The rows of the table in the manual."""
    text = (ROOT / "docs" / "security.md").read_text()
    rows = re.findall(rf"^\| `{role}` \| (topic|group|prefixed group) (.+?) \| (.+?) \|$", text, re.MULTILINE)
    return [
        ACL(
            f"User:{role}",
            "*",
            ACLOperation[re.sub("(?<=.)([A-Z])", r"_\1", operation).upper()],
            ACLPermissionType.ALLOW,
            ResourcePattern(
                ResourceType.TOPIC if kind == "topic" else ResourceType.GROUP,
                site.topic if name == "each input" else name.strip("`").replace("PREFIX", site.prefix),
                ACLResourcePatternType.PREFIXED if "prefixed" in kind else ACLResourcePatternType.LITERAL,
            ),
        )
        for kind, name, operations in rows
        for operation in operations.split(", ")
    ]


def test_each_role_runs_with_its_documented_rights_and_the_merge_with_the_public_topics_alone(secured, site):
    acls = {role: documented_acls(site, role) for role in ROLES}
    names = {acl.resource_pattern.resource_name.removeprefix(site.prefix) for acl in acls["merge"]}
    assert names == {".sketches", ".estimates", ".merge."}
    site.send([{"user": 1}, b"bad"])
    site.configure_past({"noiseless": NOISELESS})
    text = site.config.read_text()
    with site.admin() as admin:
        assert not admin.create_acls([acl for role in ROLES for acl in acls[role]])["failed"]
    for role in ROLES:
        site.config = site.folder / f"{role}.toml"
        keys = f'"{secured[1]["SASL"]}"\nsasl_mechanism = "PLAIN"\nusername = "{role}"\npassword_env = "RIGHT"'
        site.config.write_text(text.replace(f'"{site.bootstrap}"', keys))
        wait_for(site.worker(role, env=ENVIRONMENT).is_healthy)
    assert site.estimate("noiseless")["value"] == 1
    assert [worker.stop() for worker in site.processes] == [0, 0, 0]
    overreaching = site.worker("snapshot", env=ENVIRONMENT)
    assert overreaching.process.wait(60) == 1 and "Kafka refused access" in overreaching.log


def test_a_new_share_stream_waits_for_the_right_to_read_claims(secured, site, tmp_path):
    site.send([{"user": 1}])
    site.configure_past({"ann": share_keys(tmp_path, buckets=256, levels=2)["ann"]})
    wait_for(site.worker("ingest").is_healthy)
    acls = documented_acls(site, "snapshot")
    reading = [
        a for a in acls if a.resource_pattern.resource_name.endswith("sketches") and a.operation == ACLOperation.READ
    ]
    keys = f'"{secured[1]["SASL"]}"\nsasl_mechanism = "PLAIN"\nusername = "snapshot"\npassword_env = "RIGHT"'
    site.config.write_text(site.config.read_text().replace(f'"{site.bootstrap}"', keys))
    with site.admin() as admin:
        admin.create_acls([acl for acl in acls if acl not in reading])
        site.worker("snapshot", env=ENVIRONMENT).says("grant it Read")
        assert not any(b"bits" in record.value for record in site.read("sketches"))
        admin.create_acls(reading)
    wait_for(lambda: any(b"bits" in record.value for record in site.read("sketches")))


def test_oauth_tokens_are_renewed_while_the_broker_ends_each_session_with_its_token(secured, site):
    with TokenServer("admin", PASSWORD, life=4) as server:
        keys = {"token_url": server.url, "scope": "kafka", "extensions": {"logicalCluster": "lkc-1"}}
        site.configure(kafka=access(secured, "BOTH", ca_file="ca.pem", **login("OAUTHBEARER"), **keys))
        worker, tail = site.worker(env=ENVIRONMENT), site.run(*KORSKETCH, "tail", site.config, env=ENVIRONMENT)
        site.estimate("noiseless")
        server.answer = 503, {}
        worker.says("the token server")
        server.answer = None
        site.wait_until_published(now() + 4000)
        tail.says(site.estimate("noiseless")["as_of"][11:19])
        assert not any(text in worker.log + tail.log for text in ("secret-", *server.issued))
        assert worker.stop() == 0
        assert "HTTP 401" in refusal("check", site.config, env=os.environ | {"RIGHT": "secret-mistake"})
        server.life = -60
        assert "trusts the token's issuer" in refusal("check", site.config, env=ENVIRONMENT)


def test_topics_are_made_with_what_a_policy_allows_and_a_refusal_gives_the_brokers_reason(site):
    site.prefix = f"closed{site.prefix}"
    site.configure()
    assert ".shards: Topics are made by the platform team;" in refusal("check", site.config)
    site.prefix = site.prefix.replace("closed", "managed")
    site.send([{"user": 1}])
    site.configure_past()
    checked = command("check", site.config).stdout
    assert f"warning: {site.prefix}.shards could lose an acknowledged record" in checked
    assert "segment.bytes=52428800" in checked and "see the warnings" in checked
    with site.admin() as admin:
        assert not [topic for topic in admin.list_topics() if topic.startswith(site.prefix)]
    site.worker().says("could lose an acknowledged record")
    assert site.estimate("noiseless")["value"] == 1
    with closing(Cluster(Connection((site.bootstrap,)))) as cluster:
        shards, estimates = (cluster.topic_settings(f"{site.prefix}.{name}")[1] for name in ("shards", "estimates"))
    assert (shards["segment.bytes"], shards["message.timestamp.type"]) == ("52428800", "LogAppendTime")
    assert estimates["retention.ms"] == str(90 * DAY)
