"""Vectors, frequency and running matches: what they have stored, and what release 0.3.0 makes of it."""

import json
import pickle
import subprocess
import sys

import pytest

from stream_app.records.shards import read_entry
from stream_app.records.sketches import read_published
from stream_app.stages.snapshot.stage import Snapshots
from tests.helpers import config_text, make_config
from tests.promises.releases import GOLDEN, THIRD, unpacked
from tests.stages.helpers import check_golden

STORED = json.loads((GOLDEN / "campaign-4.json").read_text())
RELEASED = """
import pickle, sys
from korsketch import KorsketchError
from stream_app.config.load import parse_config
from stream_app.records.shards import read_entry
from stream_app.stages.merge.stage import Merge
text, private, public = pickle.load(sys.stdin.buffer)
merge = Merge(parse_config(text))
assert not [ready for offset, value in enumerate(public) for ready in merge.read(offset, value)]
assert merge.ignored == len(public)
for value in private:
    try:
        read_entry(value)
    except KorsketchError as error:
        print(error)
"""


def encoded(documents):
    return [json.dumps(document).encode() for document in documents]


def test_stored_records_open_whole_and_give_the_same_estimates():
    check_golden(make_config(STORED["streams"], STORED["merges"], **STORED["keys"]), STORED)


@pytest.mark.parametrize("name", STORED["streams"])
def test_a_window_that_was_left_half_done_goes_on_from_its_stored_draws(name, monkeypatch):
    """The second snapshot is drafted again from the log. No id came since, so with no new noise both agree."""
    monkeypatch.setattr("korsketch.counts.tree.discrete_laplace", lambda _: 0)
    stage = Snapshots(make_config(STORED["streams"], STORED["merges"], **STORED["keys"]))
    own = [(key, document) for key, document in STORED["shards"] if document["stream"] == name]
    first = min(document["as_of"] for _, document in own if "as_of" in document)
    for key, document in own:
        if document.get("as_of", first) == first:
            stage.read(key.encode(), json.dumps(document).encode())
    (draft,) = (read_entry(record.value) for record in stage.act()[1] if record.value)
    found, stored = json.loads(read_published(draft.record).to_json()), STORED["sketches"]
    before = next(each for each in stored if each["stream"] == name)
    assert found["draws"] == 2 and all(found.get(key) == before.get(key) for key in ("ids", "cells", "counters"))


def test_the_last_release_passes_over_the_public_records_and_stops_at_each_private_one(tmp_path):
    text = config_text(merges={"a": list(STORED["streams"])})
    private = encoded(document for _, document in STORED["shards"])
    given, folder = pickle.dumps((text, private, encoded(STORED["sketches"]))), unpacked(THIRD, tmp_path)
    result = subprocess.run([sys.executable, "-c", RELEASED], input=given, cwd=folder, capture_output=True, check=True)
    assert result.stdout.count(b"upgrade") == len(private)
    assert result.stderr.count(b"upgrade korsketch") == len(STORED["sketches"])
