"""Today's worker after, and beside, the first release's."""

import json
import signal

from stream_app.windows.times import now
from tests.cluster.harness import get, wait_for
from tests.helpers import KORSKETCH
from tests.promises import client
from tests.promises.first_release import first_release_worker


def test_todays_worker_finishes_the_window_in_which_the_first_releases_was_killed(site):
    def is_inside_a_window():
        latest = site.estimates().get(("noisy", "distinct"))
        return latest and latest["as_of"] < latest["window_end"]

    site.start_traffic()
    old = first_release_worker(site)
    site.wait_until_published(now() + 2000)
    wait_for(is_inside_a_window)
    old.stop(signal.SIGKILL)
    with site.admin() as admin:
        committed = sum(commit.offset for commit in admin.list_group_offsets({site.prefix: None})[site.prefix].values())
    worker, dashboard = site.worker(), site.run(*KORSKETCH, "dashboard", site.config, "--port=0")
    site.check_promises()
    assert committed > 100 and "again" not in worker.log
    assert worker.metric("events_total", "stream")["exact"] <= len(site.traffic.sent) - committed
    assert {
        json.loads(r.value)["version"] for topic in ("shards", "sketches") for r in site.read(topic) if r.value
    } == {1}
    wait_for(lambda: '"final"' in get(f"{dashboard.url}/metrics")[1])
    client.routes(worker.url, dashboard.url)
    # And back again: the first release takes today's commits.
    assert worker.stop() == 0
    old = first_release_worker(site, "ingest")
    old.says("ingest role has 3 partitions")
    assert "again" not in old.log
