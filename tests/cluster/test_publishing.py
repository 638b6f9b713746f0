"""Counts, calendars and shares through real workers, and changes of the file while they run."""

import json
import re
import signal
from contextlib import ExitStack

import pytest

from korsketch import Release
from stream_app.records.sketches import read_span
from stream_app.windows.times import now, rfc3339
from tests.cluster.harness import LAYOUT, NOISELESS, Deployment, get, wait_for
from tests.helpers import KORSKETCH, command, share_keys
from tests.library.helpers import cells
from tests.promises.releases import FIRST, released_worker


def test_counts_by_group_and_local_day_come_from_two_topics_and_the_first_release_publishes_none(site):
    site.create_topic(3)
    site.create_topic(1, more := f"{site.prefix}.more")
    site.configure({"plain": NOISELESS}, window="1h", snapshot_every=None)
    old = released_worker(FIRST, site, "snapshot")
    wait_for(old.is_healthy)
    for topic, users in ((site.topic, range(300)), (more, range(200, 500))):
        site.send(({"user": n, "in": "DE" if n < 400 else "AT", "ts": "2026-03-29T21:30:00Z"} for n in users), topic)
    days = {"calendar": "Europe/Berlin", "start": "2026-03-29", "end": "2026-03-30", "window": "1d", "time": "ts"}
    counts = {"publish": "count", "epsilon": 1e4, "snapshot_every": "6h", "by": "in", "groups": ["AT", "DE"]}
    merges = {"ours": {"streams": ["web", "app"], "epsilon": 1e4}}
    site.configure({"web": {}, "app": {"topic": [site.topic, more]}}, merges, **days, **counts)
    site.worker("ingest")
    assert old.process.wait(90) == 1 and "upgrade" in old.log and not site.read("sketches")
    site.worker("snapshot", "merge")
    wait_for(lambda: len(site.read("estimates")) == 4 * 2 * 7)
    records = [json.loads(record.value) for record in site.read("estimates")]
    final = {(r["name"], r["quantity"], r["group"]): r["value"] for r in records if r["as_of"] == r["window_end"]}
    expected = {("web", "distinct", "DE"): 300, ("app", "distinct", "AT"): 100, ("ours", "only_b", "DE"): 100}
    assert {key: final[key] for key in expected} == pytest.approx(expected, abs=5)
    assert {record["window_end"] for record in records} == {"2026-03-29T22:00:00Z"}
    assert not any(b"bits" in record.value for record in site.read("sketches"))
    assert {json.loads(record.value)["version"] for record in site.read("shards") if record.value} == {2}


def test_a_change_of_id_begins_with_a_new_window_while_old_and_new_workers_run_side_by_side(site):
    def releases():
        documents = [json.loads(record.value) for record in site.read("sketches")]
        return {read_span(each): Release.from_json(json.dumps(each)) for each in documents}

    def send():
        for partition in range(2):
            site.send(({"user": n, "device": n + 1000} for n in range(partition, 50, 2)), partition=partition)

    site.create_topic(2)
    keys = {"window": "6s", "snapshot_every": "3s", "grace": "3s", "start": rfc3339(now() - 1000)}
    site.configure({"noiseless": NOISELESS}, **keys)
    site.worker()
    wait_for(lambda: send() or releases())
    site.configure({"noiseless": NOISELESS}, id="device", **keys)
    new = site.worker()
    since = wait_for(lambda: send() or re.search(r"from the window that begins at (\S+)", new.log))[1]

    def is_counted_anew():
        send()
        return any(rfc3339(s.window_start) > since and r.bits.sum() > 40 for s, r in releases().items())

    wait_for(is_counted_anew)
    for span, release in releases().items():
        ids = range(1000, 1050) if rfc3339(span.window_start) >= since else range(50)
        assert set(release.bits.ravel().nonzero()[0].tolist()) <= set(cells(ids, layout=LAYOUT))


def test_three_partners_get_their_union_from_a_third_party_though_one_is_killed(site, tmp_path):
    streams, joint = share_keys(tmp_path, epsilon=4, buckets=4096, levels=12), f"{site.prefix}.sketches"
    merges = {"joint": {"alliance": streams["ann"]["alliance"]}}
    day = {"window": "1d", "snapshot_every": None, "start": "2026-01-01", "end": "2026-01-02", "time": "ts"}
    site.configure({}, merges)
    merger, dashboard = site.worker("merge"), site.run(*KORSKETCH, "dashboard", site.config, "--port=0")
    with ExitStack() as stack:
        for number, (name, keys) in enumerate(streams.items()):
            (tmp_path / name).mkdir()
            partner = stack.enter_context(Deployment(site.bootstrap, tmp_path / name))
            partner.create_topic()
            partner.send({"user": n, "ts": "2026-01-01T09:00:00Z"} for n in range(number * 3000, number * 3000 + 6000))
            partner.configure({"visitors": keys}, kafka={"sketches_topic": joint}, **day)
            worker = partner.worker(
                "ingest", "snapshot", crash=("SIGKILL", "after", "draft") if name == "eve" else None
            )
        assert worker.process.wait(90) == -signal.SIGKILL
        merger.says("waits for the share of eve")
        wait_for(lambda: merger.metric("missing_shares", "partner") == {"ann": 0, "bob": 0, "eve": 1})
        wait_for(lambda: "the share of eve." in get(f"{dashboard.url}/page/data")[1])
        partner.worker("ingest", "snapshot")
        assert site.estimate("joint", "union")["value"] == pytest.approx(12_000, rel=0.15)
        assert len({record.value for record in site.read("sketches") if b"bits" in record.value}) == 3
        secret = json.loads((tmp_path / "eve.key").read_text())["secret"]
        written = [record.value or b"" for record in partner.read("shards")] + [
            p.log.encode() for p in partner.processes
        ]
        assert not any(secret.encode() in each for each in written)
        partner.configure({"again": keys}, kafka={"sketches_topic": joint, "prefix": f"{partner.prefix}.b"}, **day)
        assert "one key's masks" in command("check", partner.config).stderr


def test_of_two_deployments_with_copies_of_one_key_one_shares_and_the_other_says_why_it_stops(site, tmp_path):
    keys, joint = share_keys(tmp_path, buckets=256, levels=2)["ann"], f"{site.prefix}.sketches"
    site.create_topic()
    start, workers = rfc3339(now() + 20_000), {}
    for name in ("blue", "green"):
        site.config = tmp_path / f"{name}.toml"
        kafka = {"sketches_topic": joint, "prefix": f"{site.prefix}.{name}"}
        site.configure({name: keys, f"{name}-plain": NOISELESS}, kafka=kafka, start=start, grace="5s")
        workers[name] = site.worker("ingest", "snapshot")
    loser = wait_for(lambda: next((name for name, each in workers.items() if "has stopped at" in each.log), None))
    (winner,) = workers.keys() - {loser}
    assert f"the stream '{winner}' of the deployment" in workers[loser].log
    names = [winner, f"{loser}-plain"]
    wait_for(lambda: min(sum(r.key.startswith(f"{n}/".encode()) for r in site.read("sketches")) for n in names) >= 3)
    assert not any(record.key.startswith(f"{loser}/".encode()) for record in site.read("sketches"))
    assert f"warning: streams.{loser} has stopped" in command("check", tmp_path / f"{loser}.toml").stdout
