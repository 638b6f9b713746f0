"""Topics that are deleted and made again, and strangers' records on the public ones."""

import json
import signal

from kafka import OffsetAndMetadata, TopicPartition

from korsketch import Release
from stream_app.records.sketches import ReleaseRecord, Span
from stream_app.windows.times import now, rfc3339
from tests.cluster.harness import LAYOUT, NOISELESS, Deployment, NotUtf8, get, wait_for
from tests.helpers import KORSKETCH, T0, command, old_messages_of, refusal
from tests.library.helpers import cells, released


def delete(site, topic):
    with site.admin() as admin:
        admin.delete_topics([topic])
        wait_for(lambda: topic not in admin.list_topics())


def wait_past_now(site, name):
    moment = rfc3339(now() + 999)
    wait_for(lambda: site.estimates().get((name, "distinct"), {"as_of": ""})["as_of"] >= moment)


def counted(site, users):
    wait_past_now(site, "noiseless")
    releases = (Release.from_json(r.value) for r in site.read("sketches") if r.key.startswith(b"noiseless/"))
    return set(cells(users, layout=LAYOUT)) <= {n for each in releases for n in each.bits.ravel().nonzero()[0].tolist()}


def test_a_deleted_input_holds_up_only_its_own_streams_and_a_new_one_is_read_from_its_start(site):
    site.create_topic(3)
    site.create_topic(1, other := f"{site.topic}-other")
    site.configure({"noiseless": NOISELESS, "other": NOISELESS | {"topic": other}})
    worker = site.worker()
    site.estimate("noiseless")
    delete(site, site.topic)
    worker.says(f"streams.noiseless waits for the topic {site.topic}")
    wait_past_now(site, "other")
    site.create_topic(1)
    site.send({"user": n} for n in range(300))
    assert counted(site, range(300)) and wait_for(worker.is_healthy)

    # The new topic passes the old offset before the worker looks.
    worker.process.send_signal(signal.SIGSTOP)
    delete(site, site.topic)
    site.create_topic(1)
    site.send({"user": n} for n in range(1000, 2000))
    worker.process.send_signal(signal.SIGCONT)
    worker.says("was deleted and made again")
    assert counted(site, range(1000, 2000)) and worker.stop() == 0

    # Kafka drops a deleted topic's offsets, but a commit may come after that.
    where = TopicPartition(site.topic, 0)
    with site.admin() as admin:
        old = admin.list_group_offsets({site.prefix: [where]})[site.prefix][where]
        assert old.offset == 1000
        delete(site, site.topic)
        site.create_topic(1)
        site.send({"user": n} for n in range(3000, 4500))
        admin.alter_group_offsets(site.prefix, {where: OffsetAndMetadata(old.offset, old.metadata, -1)})
    worker = site.worker()
    worker.says("was deleted and made again")
    assert counted(site, range(3000, 4500))

    worker.process.send_signal(signal.SIGSTOP)
    delete(site, f"{site.prefix}.shards")
    site.create_topic(8, f"{site.prefix}.shards", cleanup_policy="compact")
    worker.process.send_signal(signal.SIGCONT)
    assert worker.process.wait(60) == 1 and "could be released twice" in worker.log


def test_a_worker_that_starts_with_topics_missing_runs_the_deployed_streams_and_waits_for_the_rest(site):
    site.create_topic()
    site.create_topic(1, other := f"{site.topic}-other")
    streams = {"noiseless": NOISELESS, "other": NOISELESS | {"topic": other}}
    site.configure(streams)
    worker = site.worker()
    site.estimate("other")
    assert worker.stop() == 0
    delete(site, site.topic)
    site.configure(streams | {"new": NOISELESS | {"topic": (new := f"{site.topic}-new")}})
    (worker := site.worker()).says(f"streams.new waits for the topic {new}")
    wait_past_now(site, "other")
    assert worker.metric("stream_waiting", "stream") == {"noiseless": 1, "other": 0, "new": 1}
    assert get(f"{worker.url}/health") == (503, f"waiting for the topic {site.topic}\n")
    assert not any(record.key.startswith(b"new/") for record in site.read("shards")), "its topic could be a mistake"

    site.create_topic()
    site.send({"user": n} for n in range(300))
    assert counted(site, range(300))
    site.create_topic(1, new)
    wait_past_now(site, "new")
    assert worker.stop() == 0

    site.configure(
        streams | {"past": NOISELESS | {"topic": (past := f"{site.topic}-past"), "start": rfc3339(now() - 9000)}}
    )
    (worker := site.worker()).says(f"streams.past waits for the topic {past}")
    site.create_topic(1, past)
    worker.says("load its topic's history, and then restart the worker")

    tail = command("tail", site.config, "--no-follow", "--json", "--name=new", "--name=other", "--quantity=distinct")
    assert {json.loads(line)["name"] for line in tail.stdout.splitlines()} == {"new", "other"} and not tail.returncode
    tail = command("tail", site.config, "--no-follow", "--json", "--name=nwe", "--name=other", "--quantity=union")
    assert not tail.stdout and "no stream or merge named 'nwe'" in tail.stderr and worker.stop() == 0


def test_a_log_in_the_formats_from_before_kafka_0_11_is_counted(own_broker, tmp_path):
    """No broker writes them any more, so they are put into its files."""
    with Deployment(own_broker.bootstrap, tmp_path) as site:
        site.create_topic(retention_ms=-1)
        site.configure(window="1h", snapshot_every=None, time="t", start=rfc3339(T0), end=rfc3339(T0 + 3_600_000))
        assert "does not exist yet" in refusal("tail", site.config, "--no-follow")
        own_broker.kill()
        values = [json.dumps({"user": n, "t": T0}).encode() for n in range(25)]
        parts = (old_messages_of(values[3 * n : 3 * n + 3], 3 * n, n // 4, n % 4) for n in range(8))
        (log,) = (own_broker.folder / "data" / f"{site.topic}-0").glob("*.log")
        log.write_bytes(b"".join(parts) + old_messages_of(values[24:], 24, 0))
        own_broker.start()
        assert "25 recent events" in command("check", site.config).stdout
        site.worker()
        assert site.first_cells() == cells(range(25), layout=LAYOUT)


def test_readers_of_the_public_topics_get_past_a_header_that_is_not_utf8_and_a_topic_that_is_made_again(site):
    site.create_topic()
    for suffix in ("sketches", "estimates"):
        site.create_topic(1, f"{site.prefix}.{suffix}")
        site.send([b"junk"], f"{site.prefix}.{suffix}", key=b"k", headers=[(NotUtf8(), b"")])
    site.send([{"user": 1}])
    site.configure_past()
    worker, tail = site.worker(), site.run(*KORSKETCH, "tail", site.config, "--json")
    tail.says("distinct")
    assert json.loads(tail.log.splitlines()[-1])["value"] == 1 and "secret-" not in worker.log + tail.log

    end = T0 + 3_600_000
    release = ReleaseRecord("noiseless", Span(T0, end, end), released([1], layout=LAYOUT)).to_json().encode()
    worker.process.send_signal(signal.SIGSTOP)
    for suffix in ("sketches", "estimates"):
        delete(site, f"{site.prefix}.{suffix}")
        site.create_topic(1, f"{site.prefix}.{suffix}")
    site.send([release, *[b"junk"] * 5], f"{site.prefix}.sketches")
    worker.process.send_signal(signal.SIGCONT)
    tail.says("2026-01-01T00:00:00Z")
