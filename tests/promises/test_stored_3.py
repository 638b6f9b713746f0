"""What the third release registered and committed. tests/stages has its other records."""

import json
from importlib import import_module
from pathlib import Path

from stream_app.config.load import parse_config
from stream_app.records.shards import entry_record, read_entry
from stream_app.stages.agreements.history import StreamHistory
from stream_app.stages.agreements.life import lives
from stream_app.stages.agreements.registration import check_unchanged, id_digest
from stream_app.stages.ingest.cutoffs import commit_tag
from tests.promises.releases import GOLDEN


def test_every_setting_of_the_third_release_keeps_its_registration_and_its_commits(monkeypatch):
    """Else an upgrade would be refused, begin another way of reading ids, or read every topic again."""
    monkeypatch.syspath_prepend(Path(__file__).parent)
    config, stored = (
        parse_config(import_module("client_3").WAITING),
        json.loads((GOLDEN / "settings-3.json").read_text()),
    )
    histories = {
        name: StreamHistory(read_entry(json.dumps(each).encode())) for name, each in stored["registrations"].items()
    }
    for name, stream in config.all_streams.items():
        check_unchanged(stream, first := histories[name].registration)
        assert json.loads(entry_record(config.topics, first).value) == stored["registrations"][name]
        assert id_digest(stream) == first.ids and stream.version == first.version
        assert commit_tag(stream, "visits", histories, lives(config, histories)[name]) == stored["tags"][name]
