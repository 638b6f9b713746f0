"""Real processes are killed, paused and starved of their broker while events keep coming."""

import os
import signal
import sys
import time

import pytest
from kafka import OffsetAndMetadata, TopicPartition
from kafka.admin import ConfigResource, ConfigResourceType, OffsetSpec

from stream_app.records.sketches import ReleaseRecord, Span
from stream_app.windows.times import now, rfc3339
from tests.cluster.harness import CRASH_POINTS, LAYOUT, NOISELESS, NOISY, Deployment, NotUtf8, wait_for
from tests.helpers import T0, refusal
from tests.library.helpers import cells, released


def set_topic(site, topic, **settings):
    configs = {key.replace("_", "."): value for key, value in settings.items()}
    with site.admin() as admin:
        admin.alter_configs([ConfigResource(ConfigResourceType.TOPIC, topic, configs)], incremental=True)


def expire(site, suffix):
    """As retention would, at once."""
    with site.admin() as admin:
        admin.delete_records({TopicPartition(f"{site.prefix}.{suffix}", 0): site.end_offset(admin, suffix)})


@pytest.mark.parametrize("points", [CRASH_POINTS[:4], CRASH_POINTS[4:]], ids=["ingest", "publication"])
def test_sigkill_between_any_two_steps_loses_nothing_and_noises_once(site, points):
    site.start_traffic()
    for point in points:
        assert site.worker(crash=("SIGKILL", *point)).process.wait(90) == -signal.SIGKILL
    site.worker()
    site.check_promises()


def test_sigkill_during_a_rebalance_in_which_a_window_ends(site):
    site.start_traffic()
    site.config.write_text(site.config.read_text().replace('"3s"', '"6s"'))  # longer than a window
    wait_for(site.worker().is_healthy)
    assert site.worker(crash=("SIGKILL", "after", "assignment")).process.wait(90) == -signal.SIGKILL
    time.sleep(5)
    site.check_promises()


def test_workers_join_and_leave_and_outnumber_the_partitions(site):
    site.start_traffic(partitions=2)
    workers = [site.worker()]
    for roles in (["ingest"], ["ingest", "snapshot"], ["ingest", "merge"]):
        workers.append(site.worker(*roles))
        wait_for(workers[-1].is_healthy)
    wait_for(lambda: any("ingest role has 0 partitions" in worker.log for worker in workers))
    site.wait_until_published(now())
    assert [workers[0].stop(), workers[1].stop(signal.SIGINT)] == [0, 0]
    site.check_promises()


@pytest.mark.parametrize("point", [("before", "draft"), ("before", "shard")], ids="-".join)
def test_a_paused_worker_that_wakes_after_its_partitions_moved_does_no_harm(site, point):
    site.start_traffic()
    sleeper = site.worker(crash=("SIGSTOP", *point))
    assert os.WIFSTOPPED(os.waitpid(sleeper.process.pid, os.WUNTRACED)[1])
    other = site.worker()
    site.wait_until_published(now() + 4000)
    sleeper.process.send_signal(signal.SIGCONT)
    wait_for(lambda: sleeper.log.count("snapshot role has") > 1)
    other.stop()
    site.check_promises()


def test_a_worker_waits_for_a_broker_that_is_away_or_restarts_and_still_obeys_sigterm(own_broker, tmp_path):
    with Deployment(own_broker.bootstrap, tmp_path) as site:
        site.start_traffic()
        own_broker.stop()
        worker, leaver = site.worker(), site.worker()
        worker.says("Waiting: cannot reach Kafka")
        assert not worker.is_healthy()
        own_broker.start()
        site.wait_until_published(now())
        own_broker.process.kill()
        own_broker.stop()
        assert leaver.stop() == 0
        own_broker.start()
        time.sleep(4)
        site.check_promises()
        assert worker.is_healthy()


def test_compaction_and_the_end_of_public_retention_bring_no_window_back(own_broker, tmp_path):
    with Deployment(own_broker.bootstrap, tmp_path) as site:
        site.start_traffic()
        worker, merger = site.worker("ingest", "snapshot"), site.worker("merge")
        site.wait_until_published(now())
        set_topic(
            site, f"{site.prefix}.shards", segment_ms=500, min_cleanable_dirty_ratio=0.01, delete_retention_ms=100
        )
        site.wait_until_published(now() + 4000)
        first_done = next(record.key for record in site.read("shards") if b"/done/" in record.key)
        wait_for(lambda: first_done not in {record.key for record in site.read("shards")})
        worker.stop()
        earlier = site.read("sketches")
        # A release that expires before it is merged gets no estimate.
        wait_for(lambda: len({r.key for r in site.read("estimates")}) == len({r.key for r in earlier}))
        merger.stop()
        expire(site, "sketches")
        site.worker("merge")
        site.worker("ingest", "snapshot")
        site.wait_until_published(now())
        assert not {record.key for record in earlier} & {record.key for record in site.read("sketches")}
        site.check_promises(earlier)


@pytest.mark.parametrize("offset", ["earliest", "latest"])
def test_reset_offsets_lose_nothing_and_release_nothing_again(site, offset):
    site.start_traffic()
    worker = site.worker()
    site.wait_until_published(now())
    worker.stop()
    time.sleep(1)
    partitions = [TopicPartition(site.topic, number) for number in range(3)]
    with site.admin() as admin:
        found = admin.list_partition_offsets(dict.fromkeys(partitions, OffsetSpec[offset.upper()]))
        admin.alter_group_offsets(site.prefix, {p: OffsetAndMetadata(at.offset, "", -1) for p, at in found.items()})
    site.worker().says("were reset")
    site.check_promises()


def test_input_that_left_retention_unread_is_reported_and_the_worker_goes_on(site):
    site.create_topic()
    site.configure()
    worker = site.worker()
    site.wait_until_published(now())
    worker.stop()
    site.send({"user": n} for n in range(70))
    expire(site, "events")
    worker = site.worker()
    worker.says("Lost input: offsets 0 to 69")
    assert worker.metric("lost_offsets_total", "topic") == {site.topic: 70}
    site.wait_until_published(now())


def test_partitions_added_to_an_input_topic_are_waited_for(site):
    site.start_traffic(partitions=2)
    site.worker()
    site.wait_until_published(now())
    with site.admin() as admin:
        admin.create_partitions({site.topic: 5})
    time.sleep(1.5)
    site.traffic.partitions = 5
    site.wait_until_published(now() + 4000)
    site.check_promises()


def test_a_worker_whose_clock_is_ahead_stops_before_it_closes_a_window(site):
    site.start_traffic()
    ahead = "import time; real = time.time_ns; time.time_ns = lambda: real() + 10**14; import stream_app.__main__"
    worker = site.run(sys.executable, "-c", ahead, "worker", site.config, "--metrics-port=0")
    assert worker.process.wait(60) == 1 and "ahead of Kafka's" in worker.log
    site.worker()
    site.check_promises()


def test_changed_settings_or_a_lost_history_are_refused_with_the_cure(site):
    site.create_topic()
    site.configure({"web": NOISY})
    worker = site.worker()
    site.estimate("web")
    worker.stop()
    for change in ({"epsilon": 2}, {"buckets": 64}, {"kind": "occupancy"}, {"window": "8s"}, {"snapshot_every": "1s"}):
        site.configure({"web": NOISY | change})
        assert f"differ in {next(iter(change))}" in refusal("check", site.config)
    for role in ("ingest", "snapshot"):
        refused = site.worker(role)
        assert refused.process.wait(60) == 1 and "give the stream a new name" in refused.log
    site.configure({"web": NOISY})
    with site.admin() as admin:
        admin.delete_topics([f"{site.prefix}.shards"])
        wait_for(lambda: f"{site.prefix}.shards" not in admin.list_topics())
    refused = site.worker()
    assert refused.process.wait(60) == 1 and "could be released twice" in refused.log


def test_the_first_deployment_is_remembered_and_a_stream_added_later_backfills(site):
    site.create_topic()
    site.configure({"noiseless": NOISELESS})
    worker = site.worker()
    wait_for(worker.is_healthy)
    sent = now()
    site.send(({"user": n} for n in range(50)), timestamp_ms=sent)
    site.estimate("noiseless")
    worker.stop()
    time.sleep(5)
    site.configure({"noiseless": NOISELESS, "noisy": NOISY, "later": NOISELESS | {"start": rfc3339(sent)}})
    site.worker()
    assert site.first_cells("later") == cells(range(50), layout=LAYOUT)
    site.wait_until_published(now())
    times = sorted(
        {record.key[-20:].decode() for record in site.read("sketches") if record.key.startswith(b"noiseless")}
    )
    assert times[0] <= rfc3339(sent + 2000) and rfc3339(sent - sent % 2000 + 4000) in times


def test_the_merge_takes_releases_late_twice_out_of_order_or_never_across_a_restart(site):
    def snapshot(stream, hour, users):
        span = Span(*(T0 + 3_600_000 * n for n in (hour, hour + 1, hour + 1)))
        return ReleaseRecord(stream, span, released(users)).to_json().encode()

    def unions():
        records = site.read("estimates")
        return sorted(record.key.split(b"/")[2] for record in records if record.key.startswith(b"reach/union"))

    sketches = f"{site.prefix}.sketches"
    site.configure({}, {"reach": ["a", "b"]})
    worker = site.worker()
    wait_for(worker.is_healthy)
    first = [snapshot("a", hour, range(100)) for hour in (2, 0, 1)]
    site.send([*first, b"junk", first[0], snapshot("b", 2, range(50, 150))], sketches)
    wait_for(unions)
    assert worker.metric("merges_waiting", None)[None] == 2 and "Ignored the record at offset 3" in worker.log
    worker.stop()
    # So much comes between that the waiting releases have to be fetched again, one of them with an odd header.
    site.send([snapshot("a", 3, range(100))], sketches, headers=[(NotUtf8(), b"")])
    site.send([*[b"x" * 900_000] * 40, *(snapshot("b", hour, range(300)) for hour in (3, 0, 1))], sketches)
    worker = site.worker()
    wait_for(lambda: len(unions()) > 3)
    assert unions() == [b"2026-01-01T0%d:00:00Z" % hour for hour in range(4)]
    assert worker.metric("ignored_releases_total", None)[None] == 1 + 40 and "secret-" not in worker.log
    assert site.estimate("reach", "union")["value"] == pytest.approx(300, abs=5)
