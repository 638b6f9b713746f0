"""What real topics hold."""

import io
import json
import time
from contextlib import closing

import fastavro
import pytest

from stream_app.config.load import load_config
from stream_app.config.model import ROLES
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.topics import prepare_topics
from stream_app.windows.times import now
from tests.cluster.harness import LAYOUT, NOISELESS, Deployment, get, wait_for
from tests.helpers import command
from tests.library.helpers import cells
from tests.registry import Confluent


def event(user):
    return json.dumps({"user": user, "padding": "x" * 100}).encode()


def test_every_codec_is_read_and_aborted_records_are_not_counted(site):
    site.create_topic(3)  # the last partition stays empty
    for number, codec in enumerate([None, "gzip", "snappy", "lz4", "zstd"]):
        with site.producer(compression_type=codec, linger_ms=100) as producer:
            for user in range(number * 100, number * 100 + 100):
                producer.send(site.topic, event(user), partition=0)
    with site.producer(transactional_id=site.prefix) as producer:
        producer.init_transactions()
        for first, end in [(9000, "abort"), (500, "commit"), (9100, "abort"), (600, "commit"), (9200, "abort")]:
            producer.begin_transaction()
            for user in range(first, first + 100):
                producer.send(site.topic, event(user), partition=1)
            producer.flush()
            getattr(producer, f"{end}_transaction")()
    site.configure_past()
    site.worker()
    assert site.first_cells() == cells(range(700), layout=LAYOUT)


def test_a_trial_that_is_answered_with_the_clusters_defaults_as_by_redpanda_passes(site):
    class AsRedpanda(Cluster):
        def create_topic(self, *arguments):
            super().create_topic(*arguments)
            return -1, {"cleanup.policy": "delete", "message.timestamp.type": "CreateTime", "write.caching": "false"}

    site.configure()
    config = load_config(str(site.config))
    with closing(AsRedpanda(config.connection)) as cluster:
        missing, notes, risks = prepare_topics(cluster, config, ROLES, trial=True)
    assert (len(missing), notes, risks) == (4, [], [])


def test_a_window_waits_for_an_open_transaction(site):
    site.create_topic()
    with site.producer(transactional_id=site.prefix) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(site.topic, event(1)).get(30)
        site.send([event(2)])
        site.configure_past()
        wait_for(site.worker().is_healthy)
        time.sleep(3)
        assert not site.read("sketches")
        producer.commit_transaction()
    assert site.first_cells() == cells([1, 2], layout=LAYOUT)


def test_gaps_that_compaction_left_are_crossed(own_broker, tmp_path):
    with Deployment(own_broker.bootstrap, tmp_path) as site:
        site.create_topic(cleanup_policy="compact", segment_ms=100, min_cleanable_dirty_ratio=0.01)
        site.send([event(0)], key=b"first")
        site.send(map(event, range(1, 100)), key=b"replaced")
        time.sleep(0.3)
        site.send([event(100)], key=b"last")
        wait_for(lambda: len(site.read("events")) == 3)
        site.configure_past(allow_gaps=True)
        site.worker()
        assert site.first_cells() == cells([0, 99, 100], layout=LAYOUT)


def test_bad_records_are_rejected_and_no_log_holds_an_id(site):
    site.create_topic()
    bad = [b"", b'{"user":"secret-', b'{"user":"secret-\xff"}', b'{"a":' * 50_000, {"user": ["secret-"]}, {}]
    values = [value for n, each in enumerate(bad) for value in (each, {"user": f"secret-{n}"})]
    site.send(values, key=b"secret-key", headers=[("uid", b"secret-header")])
    site.send([event("future")], timestamp_ms=now() + 3_500_000, key=b"secret-key", headers=[("uid", b"secret-header")])
    others = {
        "key": NOISELESS | {"id_from": "key", "id": None},
        "header": NOISELESS | {"id_from": "header", "id": "uid"},
    }
    site.configure_past({"noiseless": NOISELESS} | others)
    worker = site.worker()
    assert site.first_cells() == cells([f"secret-{n}" for n in range(6)], layout=LAYOUT)
    assert site.first_cells("key") == cells(["secret-key"], layout=LAYOUT)
    assert site.first_cells("header") == cells(["secret-header"], layout=LAYOUT)
    rejected = [json.loads(record.value) for record in site.read("rejected")]
    assert [(entry["offset"], entry["streams"]) for entry in rejected] == [(n, ["noiseless"]) for n in range(0, 12, 2)]
    assert worker.stop() == 0 and worker.log.count("streams.noiseless: 1 more in") == 6 and "secret-" not in worker.log


USER = {"type": "record", "name": "User", "fields": [{"name": "id", "type": ["null", "long"]}]}
TIME = {"type": "long", "logicalType": "timestamp-millis"}
VISIT = {"type": "record", "name": "Visit", "fields": [{"name": "user", "type": "User"}, {"name": "ts", "type": TIME}]}


@pytest.fixture
def registry():
    """Down until told otherwise. The schema of a visit has the id 7, and in the default context that is another."""
    with Confluent() as server:
        server.is_up, server.login, server.next_id = False, "Basic dTpwdw==", 6
        for subject in ("u", "other"):
            server.register(subject, {"schema": '"string"'})
        server.register(":.shop:u", {"schema": json.dumps(USER)})
        yield server


def avro(user, schema_id=7):
    named, data = {}, io.BytesIO()
    fastavro.parse_schema(USER, named)
    fastavro.schemaless_writer(data, fastavro.parse_schema(VISIT, named), {"user": {"id": user}, "ts": now()})
    return b"\0" + schema_id.to_bytes(4) + data.getvalue()


def test_a_registry_that_is_down_holds_its_partition_alone_and_rejects_nothing(site, registry):
    other = f"{site.topic}-json"
    site.create_topic()
    site.create_topic(1, other)
    references = [{"name": "User", "subject": "u", "version": 1}]
    registry.register(f":.shop:{site.topic}-value", {"schema": json.dumps(VISIT), "references": references})
    site.send([avro(1), avro(2, schema_id=8), avro(3)[:6], b"{}", avro(None), avro(4)])
    (site.folder / "password").write_text("pw\n")
    login = {"url": f"http://127.0.0.1:{registry.server_port}", "username": "u", "password_file": "password"}
    streams = {
        "noiseless": NOISELESS | {"format": "avro", "id": "user.id", "time": "ts"},
        "json": NOISELESS | {"topic": other},
    }
    site.configure_past(streams, tables={"schema_registry": login})
    worker = site.worker()
    worker.says("waits for the schema registry (HTTP 503)")
    site.estimate("json")
    assert not site.read("rejected") and ("noiseless", "distinct") not in site.estimates()
    wait_for(lambda: get(f"{worker.url}/health") == (503, f"the ingest role waits for {site.topic} partition 0\n"))
    registry.is_up = True
    assert site.first_cells() == cells([1, 4], layout=LAYOUT)
    assert [json.loads(record.value)["offset"] for record in site.read("rejected")] == [1, 2, 3, 4]
    site.send([avro(5, schema_id=8)] * 3)
    assert "or hides it from this login" in command("check", site.config).stdout
