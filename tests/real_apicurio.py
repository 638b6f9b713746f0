"""Reads events by a real Apicurio Registry, which Maven brings. It is 160 MB, so it runs by `make test-registry`."""

import subprocess
import tarfile
from contextlib import suppress
from types import SimpleNamespace
from urllib.error import URLError

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference

from stream_app.broker.jars import find_java
from stream_app.broker.local import free_port
from tests.cluster.harness import Process, get, wait_for
from tests.inputs.events.reading import ids, read, read_one, record
from tests.inputs.events.test_registries import IN_EUROS, ORDER, SECOND_MESSAGE, USER, VISIT
from tests.inputs.events.writing import avro, client, fields

ARTIFACT = "io.apicurio:apicurio-registry-app:3.3.3:tar.gz:all"


@pytest.fixture(scope="module")
def registry(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("apicurio"), free_port()
    copy = "mvn", "--quiet", "dependency:copy", f"-Dartifact={ARTIFACT}", "-DoutputDirectory=."
    subprocess.run(copy, cwd=folder, check=True)
    with tarfile.open(next(folder.glob("*.tar.gz"))) as archive:
        archive.extractall(folder, filter="data")
    ports = {"http": port, "management": free_port()}
    options = [f"-Dquarkus.{name}.{end}" for name, n in ports.items() for end in ("host=127.0.0.1", f"port={n}")]
    server = Process([find_java(), *options, "-jar", "quarkus-run.jar"], folder / "log", cwd=folder)
    url = f"http://127.0.0.1:{port}/apis/ccompat/v7"

    def answers():
        assert server.process.poll() is None, server.log
        with suppress(URLError):
            return get(f"{url}/subjects")[0] == 200

    try:
        wait_for(answers)
        yield SimpleNamespace(url=url, asked=[])
    finally:
        server.stop(patience=60)


def test_avro_is_read_and_what_it_lacks_is_rejected(registry):
    event, guid = avro(registry, fields(id="long"), {"id": 7}), record(b"\x0e", __value_schema_id=b"\1" * 17)
    good, *others = read(event, b"\0\x0csecret", b"\0\0\0\1\0", guid, registry=registry, format="avro", id="id")
    assert good == ids(7) and all("the registry has no Avro schema" in reason for reason in others)


@pytest.mark.parametrize("message", [SECOND_MESSAGE, b"\7\n\5Visit"])
def test_protobuf_is_read_with_its_imports(registry, message):
    client(registry).register_schema("user.proto", Schema(USER, "PROTOBUF"))
    schema = Schema(ORDER, "PROTOBUF", [SchemaReference("user.proto", "user.proto", 1)])
    event = b"\0" + client(registry).register_schema("orders-value", schema).to_bytes(4) + message + VISIT
    assert read_one(event, registry=registry, format="protobuf", id="user.id", where=IN_EUROS) == ids(7)
