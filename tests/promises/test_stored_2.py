"""Records of format 2, in the middle of a window: grouped running counts and their merge, a slide, and shares."""

import json
from importlib import import_module
from pathlib import Path

import pytest

from korsketch import Share
from stream_app.config.load import parse_config
from stream_app.records.shards import entry_record, read_entry
from stream_app.records.sketches import read_published
from stream_app.stages.agreements.history import StreamHistory
from stream_app.stages.agreements.life import lives
from stream_app.stages.agreements.registration import check_unchanged, id_digest
from stream_app.stages.ingest.cutoffs import commit_tag
from stream_app.stages.snapshot.stage import Snapshots
from tests.stages.helpers import check_as_released, merged

GOLDEN = Path(__file__).parents[1] / "golden"
HALF = json.loads((GOLDEN / "half-window-2.json").read_text())


@pytest.fixture
def config(tmp_path):
    (tmp_path / "alliance.toml").write_text(HALF["alliance"])
    return parse_config(HALF["config"], tmp_path)


def test_a_shares_file_opens_whole():
    text = (GOLDEN / "share-2.json").read_text()
    assert Share.from_json(text).to_json() == text.strip()


def test_every_private_record_opens_whole_and_the_file_still_fits_its_registrations(config):
    entries = {key: read_entry(json.dumps(document).encode()) for key, document in HALF["shards"] if document}
    assert len({type(entry) for entry in entries.values()}) == 8
    for key, document in HALF["shards"]:
        if document:
            record = entry_record(config.topics, entries[key])
            assert (record.key.decode(), json.loads(record.value)) == (key, document)
            if document["type"] == "registration" and "alliance" not in document:
                check_unchanged(config.all_streams[document["stream"]], entries[key])
                assert id_digest(config.all_streams[document["stream"]]) == document["ids"]


def test_a_log_that_ends_at_its_drafts_publishes_those_and_leaves_a_share_to_a_worker_that_can_claim_it():
    stage = Snapshots(parse_config('[kafka]\nbootstrap = "localhost:9092"'))
    for key, document in HALF["shards"][: next(n for n, (key, _) in enumerate(HALF["shards"]) if "/done/" in key)]:
        stage.read(key.encode(), document and json.dumps(document).encode())
    others = [pair for pair in HALF["sketches"] if pair[1].get("publish") != "share"]
    assert [[record.key.decode(), json.loads(record.value)] for record in stage.act()[0]] == others
    assert sum("secret key" in cause for *_, cause in stage.waits()) == len(HALF["sketches"]) - len(others)


def test_the_public_records_open_whole_and_give_the_same_estimates(config):
    values = [json.dumps(document).encode() for _, document in HALF["sketches"]]
    assert [json.loads(read_published(value).to_json()) for value in values] == list(map(json.loads, values))
    check_as_released([json.loads(record.value) for record in merged(config, values)[0]], HALF["estimates"])


def test_every_setting_of_the_second_release_keeps_its_registration_and_its_commits(tmp_path, monkeypatch):
    """Else an upgrade would be refused, begin another way of reading ids, or read every topic again."""
    monkeypatch.setenv("S", "x")
    monkeypatch.syspath_prepend(Path(__file__).parent)
    client, stored = import_module("client_2"), json.loads((GOLDEN / "settings-2.json").read_text())
    for name, text in (stored["files"] | {"event.avsc": client.AVSC}).items():
        (tmp_path / name).write_text(text)
    config = parse_config(client.EVERY_SETTING, tmp_path)
    histories = {
        each["stream"]: StreamHistory(read_entry(json.dumps(each).encode())) for each in stored["registrations"]
    }
    for name, stream in config.all_streams.items():
        check_unchanged(stream, histories[name].registration)
        assert id_digest(stream) == histories[name].registration.ids
        assert {
            topic: commit_tag(stream, topic, histories, lives(config, histories)[name]) for topic in stream.topics
        } == stored["tags"][name]
