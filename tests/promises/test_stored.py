"""What the first release wrote, in the middle of a window of two pre-sampled streams and their merge."""

import json
from pathlib import Path

import pytest

from korsketch import Release
from stream_app.config.load import parse_config
from stream_app.records.shards import entry_record, read_entry
from stream_app.stages.merge.stage import Merge
from stream_app.stages.snapshot.stage import Snapshots
from tests.stages.helpers import check_as_released

GOLDEN = Path(__file__).parents[1] / "golden"
HALF = json.loads((GOLDEN / "half-window-1.json").read_text())
CONFIG = parse_config(HALF["config"])


@pytest.mark.parametrize("name", ["every-option", "column"])
def test_release_files_open_whole(name):
    text = (GOLDEN / f"release-1-{name}.json").read_text()
    release = Release.from_json(text)
    assert release.to_json() == text.strip() and release.estimate().value == pytest.approx(1000, rel=0.3)


def test_every_private_record_opens_whole():
    for key, document in HALF["shards"]:
        if document:
            record = entry_record(CONFIG.topics, read_entry(json.dumps(document).encode()))
            assert (record.key.decode(), json.loads(record.value)) == (key, document)


def test_a_log_that_ends_at_its_drafts_publishes_those_and_one_that_is_done_publishes_nothing():
    def published(entries):
        stage = Snapshots(CONFIG)
        for key, document in entries:
            stage.read(key.encode(), document and json.dumps(document).encode())
        return [json.loads(record.value) for record in stage.act()[0]]

    first_done = next(n for n, (key, _) in enumerate(HALF["shards"]) if "/done/" in key)
    assert published(HALF["shards"][:first_done]) == HALF["sketches"] and not published(HALF["shards"])


def test_the_releases_give_the_same_records_of_estimates():
    merge, values = Merge(CONFIG), [json.dumps(document).encode() for document in HALF["sketches"]]
    ready = [each for offset, value in enumerate(values) for each in merge.read(offset, value)]
    records = [record for each in ready for record in merge.answer(each, [values[n] for n in each.offsets])]
    keys, estimates = zip(*HALF["estimates"], strict=True)
    assert tuple(record.key.decode() for record in records) == keys
    check_as_released([json.loads(record.value) for record in records], estimates)
