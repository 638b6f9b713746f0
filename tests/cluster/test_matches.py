"""Matches through real workers."""

import json
import signal

import pytest

from tests.cluster.harness import NOISELESS, Deployment, wait_for
from tests.helpers import command, refusal
from tests.promises.releases import SECOND, released_worker

MATCH = {"publish": "count", "epsilon": 5}


def test_a_match_waits_for_a_partners_stream_through_a_crash_and_the_second_release_publishes_none(site, tmp_path):
    joint, day = f"{site.prefix}.sketches", {"window": "1d", "snapshot_every": None, "time": "t"}
    day |= {"start": "2026-01-01", "end": "2026-01-02"}
    site.create_topic()
    site.send({"user": n, "t": "2026-01-01T09:00:00Z"} for n in range(2500, 3500))
    site.configure({"noiseless": NOISELESS}, **day)
    wait_for((old := released_worker(SECOND, site, "snapshot")).is_healthy)
    streams = {"noiseless": NOISELESS, "ours": MATCH | {"match_stream": "news"}}
    site.configure(streams | {"lonely": MATCH | {"match_stream": "nobody", "match_wait": "2s"}}, **day)
    site.worker("ingest", "merge")
    assert old.process.wait(90) == 1 and "upgrade" in old.log
    worker = site.worker("snapshot")
    assert "plain count" in site.estimate("lonely")["warning"] and site.estimate("noiseless")
    assert ("ours", "distinct") not in site.estimates() and worker.stop() == 0
    worker = site.worker("snapshot", crash=("SIGKILL", "after", "sketches"))
    (tmp_path / "news").mkdir()
    with Deployment(site.bootstrap, tmp_path / "news") as partner:
        partner.create_topic()
        partner.send({"user": n, "t": "2026-01-01T09:00:00Z"} for n in range(3000))
        partner.configure({"news": {"epsilon": 5}}, kafka={"sketches_topic": joint}, **day)
        partner.worker("ingest", "snapshot")
        assert worker.process.wait(90) == -signal.SIGKILL
    site.worker("snapshot")
    assert site.estimate("ours", "intersection")["value"] == pytest.approx(500, abs=160)
    values = wait_for(
        lambda: (some := [r.value for r in site.read("sketches") if r.key.startswith(b"ours/")])[1:] and some
    )
    assert len(set(values)) == 1
    assert {json.loads(r.value)["version"] for r in site.read("shards") if r.value and r.key.startswith(b"ours/")} == {
        3
    }


def test_a_file_refuses_a_new_stream_and_only_warns_of_a_deployed_one(site, tmp_path):
    site.create_topic()
    site.configure({"ours": MATCH | {"match_file": "theirs.json"}}, snapshot_every=None, buckets=None, levels=None)
    assert "match_file" in refusal("check", site.config)
    command("sketch", "-", "--epsilon", 1, "-o", tmp_path / "theirs.json", input="a\nb\n")
    worker = site.worker()
    site.estimate("ours", "intersection")
    (tmp_path / "theirs.json").write_text("{")
    worker.says("gets a plain count")
    wait_for(lambda: "warning" in site.estimates()["ours", "distinct"])
    assert "warning: streams.ours: match_file" in command("check", site.config).stdout and worker.is_healthy()
