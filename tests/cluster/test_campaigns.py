"""Vectors, frequency and running matches through real workers."""

import json
import signal
import tomllib

import pytest

from korsketch import OccupancySketch
from tests.cluster.harness import LAYOUT, NOISELESS, Deployment, wait_for
from tests.helpers import command
from tests.manual import blocks
from tests.promises.releases import THIRD, released_worker


def curve(site, name, quantity, **parts):
    found = {record.key: json.loads(record.value) for record in site.read("estimates")}.values()
    wanted = {"name": name, "quantity": quantity} | parts
    return [each["value"] for each in found if wanted.items() <= each.items()]


def test_two_partners_get_a_daily_curve_from_the_manuals_file_through_a_crash(site, tmp_path):
    (example,) = (block for block in blocks("toml", "partners.md") if '"vector"' in block)
    assert len(example.splitlines()) < 20
    keys = tomllib.loads(example)["streams"]["publisher"] | {"start": "2026-01-01", "end": "2026-01-31", "time": "t"}
    keys |= {"buckets": None, "levels": None}
    (tmp_path / "theirs").mkdir()
    with Deployment(site.bootstrap, tmp_path / "theirs") as partner:
        for side, name, first in ((site, "publisher", 0), (partner, "advertiser", 15_000)):
            side.create_topic()
            side.send({"email": n, "t": f"2026-01-{n % 30 + 1:02}T09:00:00Z"} for n in range(first, first + 30_000))
            shared, merges = {"sketches_topic": f"{site.prefix}.sketches"}, tomllib.loads(example)["merges"]
            side.configure({name: keys | {"topic": side.topic}}, merges, kafka=shared)
        assert "publisher: vector" in command("check", site.config).stdout
        assert site.worker(crash=("SIGKILL", "after", "sketches")).process.wait(90) == -signal.SIGKILL
        site.worker(), partner.worker()
        wait_for(lambda: all(len(curve(side, "joint-reach", "union")) == 30 for side in (site, partner)))
        found = curve(site, "joint-reach", "union")
        assert found == curve(partner, "joint-reach", "union")
    assert found[-1] == pytest.approx(45_000, rel=0.2) and sum(found[:10]) < sum(found[-10:]) / 2
    records = site.read("sketches")
    assert len({record.key for record in records}) == len({record.value for record in records}) == 60


def test_frequency_and_a_running_match_outlive_a_crash_and_stop_the_last_release(site, tmp_path):
    days = {"window": "3d", "snapshot_every": "1d", "time": "t", "start": "2026-01-01", "end": "2026-01-04"}
    site.create_topic()
    site.send({"user": n, "odd": n % 2, "t": f"2026-01-0{d}T09:00:00Z"} for d in (1, 2, 3) for n in range(200 * d))
    site.configure({"noiseless": NOISELESS}, **days)
    wait_for((old := released_worker(THIRD, site, "snapshot")).is_healthy)
    (sketch := OccupancySketch(LAYOUT)).update(range(0, 600, 2))
    (tmp_path / "list.json").write_text(sketch.release(20).to_json())
    count = {"publish": "count", "epsilon": 1e4}
    streams = {
        "days": count | {"kind": "exact", "frequency": 3, "frequency_per": "1d", "buckets": None, "levels": None}
    }
    streams["listed"] = count | {"match_file": "list.json", "by": "odd", "groups": [0, 1]}
    site.configure({"noiseless": NOISELESS} | streams, **days)
    site.worker("ingest", "merge")
    assert old.process.wait(90) == 1 and "upgrade" in old.log
    assert site.worker("snapshot", crash=("SIGKILL", "after", "draft")).process.wait(90) == -signal.SIGKILL
    site.worker("snapshot")
    wait_for(lambda: len(curve(site, "days", "at_least")) == 9 and len(curve(site, "listed", "intersection")) == 6)
    assert curve(site, "days", "at_least") == [200, 0, 0, 400, 200, 0, 600, 400, 200]
    assert curve(site, "listed", "intersection", group="0") == pytest.approx([100, 200, 300], abs=12)

    def sealed():
        return {record.key: record.value for record in site.read("shards") if b"/release/" in record.key}

    wait_for(lambda: sealed() and not any(sealed().values()))
