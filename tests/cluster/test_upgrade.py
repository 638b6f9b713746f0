"""Today's worker after, and beside, those of the releases."""

import json
import signal

from korsketch import OccupancySketch
from stream_app.windows.times import HOUR, now, rfc3339
from tests.cluster.harness import LAYOUT, NOISELESS, NOISY, get, wait_for
from tests.helpers import KORSKETCH, share_keys
from tests.promises import client
from tests.promises.releases import FIRST, SECOND, THIRD, released_worker


def kill_inside_a_window(site, worker):
    """Gives the number of events that it had committed."""

    def is_inside_a_window():
        latest = site.estimates().get(("noisy", "distinct"))
        return latest and latest["as_of"] < latest["window_end"]

    site.wait_until_published(now() + 4000)
    wait_for(is_inside_a_window)
    worker.stop(signal.SIGKILL)
    with site.admin() as admin:
        return sum(commit.offset for commit in admin.list_group_offsets({site.prefix: None})[site.prefix].values())


def test_todays_worker_finishes_the_window_in_which_the_first_releases_was_killed(site):
    site.start_traffic(streams={"noiseless": NOISELESS, "noisy": NOISY, "exact": NOISELESS})  # the client's name
    committed = kill_inside_a_window(site, released_worker(FIRST, site))
    worker, dashboard = site.worker(), site.run(*KORSKETCH, "dashboard", site.config, "--port=0")
    site.check_promises(is_upgrade=True)
    assert committed > 100 and "again" not in worker.log
    assert worker.metric("events_total", "stream")["noiseless"] <= len(site.traffic.sent) - committed
    assert {
        json.loads(r.value)["version"] for topic in ("shards", "sketches") for r in site.read(topic) if r.value
    } == {1}
    wait_for(lambda: '"final"' in get(f"{dashboard.url}/metrics")[1])
    client.routes(worker.url, dashboard.url)
    # And back again: the first release takes today's commits.
    assert worker.stop() == 0
    old = released_worker(FIRST, site, "ingest")
    old.says("ingest role has 3 partitions")
    assert "again" not in old.log


def test_todays_worker_finishes_the_counts_and_shares_of_the_second_releases(site, tmp_path):
    count = {"publish": "count", "epsilon": 1e4}
    streams = {
        "noiseless": NOISELESS,
        "noisy": NOISY,
        "noiseless-count": count,
        "people": count | {"where_not": {"bot": True}},
    }
    streams["share"] = share_keys(tmp_path, buckets=LAYOUT.buckets, levels=LAYOUT.levels)["ann"]
    site.start_traffic(streams=streams, merges={"both": {"streams": ["noiseless-count", "people"], "epsilon": 1}})
    committed = kill_inside_a_window(site, released_worker(SECOND, site))
    worker = site.worker()
    site.check_promises(is_upgrade=True)
    assert committed > 100 and "again" not in worker.log
    assert worker.metric("events_total", "stream")["noiseless"] <= len(site.traffic.sent) - committed
    latest = site.estimates()["noiseless", "distinct"]["as_of"]
    wait_for(lambda: site.estimates()["both", "union"]["as_of"] >= latest)
    # And back again: the second release reads all that today's has written.
    assert worker.stop() == 0
    old = released_worker(SECOND, site)
    site.wait_until_published(now() + 2000)
    assert "again" not in old.log and old.is_healthy()


def test_todays_worker_finishes_the_third_releases_cohorts_groups_and_match_in_mid_window(site, tmp_path):
    (theirs := OccupancySketch(LAYOUT)).update(range(150, 400))
    (tmp_path / "theirs.json").write_text(theirs.release(1e4).to_json())
    exact, start = {"kind": "exact", "buckets": None, "levels": None}, now() // 1000 * 1000 - 2 * HOUR
    streams = {"kept": exact | {"cohorts": 2}, "found": exact | {"by": "side", "delta": 1e-9, "groups_per_id": 1}}
    streams["matched"] = {"match_file": str(tmp_path / "theirs.json")}
    keys = {"publish": "count", "epsilon": 1e4, "time": "t", "window": "1h", "snapshot_every": None}

    def send(users, hour):
        site.send({"user": n, "side": "ab"[n % 2], "t": start + hour * HOUR} for n in users)

    site.create_topic()
    send(range(100), 0)
    send(range(50, 150), 1)
    # The second window stays open, by its grace, until today's worker takes over.
    site.configure(streams, start=rfc3339(start), grace="30m", **keys)
    old = released_worker(THIRD, site)
    wait_for(lambda: {name for name, _ in site.estimates()} == set(streams))
    assert old.stop() == 0
    send(range(150, 200), 1)
    site.configure(streams, start=rfc3339(start), grace="30m", **keys)
    (worker := site.worker()).says("ingest role has")
    wait_for(lambda: worker.metric("events_total", "stream")["kept"] == 50)
    assert "again" not in worker.log and worker.stop() == 0
    site.configure(streams, start=rfc3339(start), **keys)
    site.worker()

    def second_window():
        figures = (json.loads(record.value) for record in site.read("estimates"))
        some = (each for each in figures if each["as_of"] == rfc3339(start + 2 * HOUR))
        return {(each["name"], each.get("group", each["quantity"])): round(each["value"]) for each in some}

    wait_for(lambda: len(second_window()) == 12)
    found = second_window()
    assert [found["kept", each] for each in ("distinct", "new", "retained")] == [150, 100, 50]
    assert found["found", "a"] == found["found", "b"] == 75 and 45 <= found["matched", "intersection"] <= 55
