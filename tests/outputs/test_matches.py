"""Matches that run, and matches by group."""

import itertools
import json

import pytest

from korsketch import OccupancySketch
from stream_app.records.shards import entry_record
from stream_app.stages.agreements.registration import register
from stream_app.stages.ingest.progress import Probe
from stream_app.stages.snapshot.stage import Snapshots
from stream_app.windows.times import DAY, rfc3339
from tests.helpers import EVENTS, MINUTE, T0, make_config, make_ingest
from tests.outputs.running import DAYS, estimates

MATCH = {"publish": "count", "epsilon": 20}


def save(path, ids):
    (sketch := OccupancySketch()).update(ids)
    path.write_text(sketch.release(8).to_json())


def test_each_regions_overlap_grows_day_by_day(tmp_path, seeded):
    save(tmp_path / "list.json", range(0, 6000, 4))
    keys = {"window": "3d", "snapshot_every": "1d", "end": "2026-01-04", "by": "odd", "groups": [0, 1]}
    rows = [{"user": n, "odd": n % 2, "t": T0 + n // 2000 * DAY} for n in range(6000)]
    found = estimates(make_config(**DAYS | MATCH | keys, match_file=str(tmp_path / "list.json")), rows)
    both = [each["value"] for each in found if each["quantity"] == "intersection"]
    assert both == pytest.approx([500, 0, 1000, 0, 1500, 0], abs=50) and len(found) == 36


def releases(config, changes, later=None):
    """Of each snapshot, each drafted by a new worker after that change. All but the first have the `later` file."""
    ingest, log, found = make_ingest(config)[0], [entry_record(config.topics, register(config.streams["web"], T0))], []
    for number, change in enumerate(changes, 1):
        change()
        ingest.observe(EVENTS, Probe(T0 + (20 * number + 1) * MINUTE, 0, 1))
        log += itertools.chain(*ingest.checkpoint(T0).steps)
        stage, unread = Snapshots(later if later and number > 1 else config), log
        while unread:
            for record in unread:
                stage.read(record.key, record.value)
            public, unread = stage.act()
            log, found = log + unread, found + [json.loads(record.value).get("release") for record in public]
    return found


def test_a_window_keeps_what_its_first_snapshot_found_whatever_becomes_of_the_file(tmp_path):
    path = tmp_path / "list.json"
    config = make_config(**MATCH, snapshot_every="20m", match_file=str(path))

    def replace():
        save(path, range(99))

    found = releases(config, [replace, replace, path.unlink, lambda: None, replace, replace, replace])
    assert found[:6] == [found[0]] * 3 + [None] * 3 and None not in (found[0], found[6]) and found[0] != found[6]


def test_a_window_that_has_begun_keeps_its_release_under_an_earlier_end(tmp_path):
    save(tmp_path / "list.json", range(99))
    keys = MATCH | {"snapshot_every": "20m", "match_file": str(tmp_path / "list.json")}
    found = releases(make_config(**keys), [lambda: None] * 3, make_config(**keys, end=rfc3339(T0)))
    assert found[0] and found == [found[0]] * 3
