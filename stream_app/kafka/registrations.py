"""Finds each stream's registration in the private log, and writes those that are missing."""

from collections.abc import Collection
from contextlib import closing

from kafka import KafkaProducer

from korsketch import KorsketchError

from ..config.model import Config, Stream
from ..stages.ingest.progress import Partition
from ..stages.private import Registration, entry_record, read_entry, shard_partition
from ..stages.registration import check_backfill, check_unchanged, register
from ..windows.times import now
from .clients import PATIENCE_MS, connect
from .cluster import Cluster
from .errors import explained
from .topics import read_whole


def find_registrations(cluster: Cluster, config: Config) -> dict[str, Registration]:
    """Those of the file's streams. Refuses a stream whose settings have changed since."""
    found: dict[str, Registration] = {}
    for partition in sorted(set(map(shard_partition, config.streams))):
        wanted = {name for name in config.streams if shard_partition(name) == partition}
        for record in read_whole(cluster, Partition(config.topics.shards, partition)):
            if record.value and b"/registration/" in record.key:
                entry = read_entry(record.value)
                if isinstance(entry, Registration) and entry.stream in wanted:
                    check_unchanged(config.streams[entry.stream], entry)
                    found[entry.stream] = entry
                    wanted.remove(entry.stream)
            if not wanted:
                break
    return found


def check_new(cluster: Cluster, config: Config, new: list[Stream], missing_topics: Collection[str] = ()) -> None:
    """Refuses a stream that has no registration and yet has been published, or too long a backfill."""
    check_backfill(new, now())
    sketches, shards = config.topics.sketches, config.topics.shards
    records = read_whole(cluster, Partition(sketches, 0)) if new and sketches not in missing_topics else ()
    published = {(record.key or b"").partition(b"/")[0] for record in records}
    lost = {stream.name for stream in new if stream.name.encode() in published}
    if lost and shards not in missing_topics:  # another worker may have registered and published meanwhile
        lost -= set(find_registrations(cluster, config))
    if lost:
        raise KorsketchError(
            f"streams.{min(lost)}: {sketches} holds releases under this name, and {shards} has no history of them, "
            "so a window could be released twice; give the stream a new name and a later start"
        )


def register_streams(cluster: Cluster, config: Config) -> dict[str, Registration]:
    """Workers that start together may each write a registration. All then take the first."""
    found = find_registrations(cluster, config)
    if new := [stream for name, stream in config.streams.items() if name not in found]:
        check_new(cluster, config, new)
        producer = connect(KafkaProducer, cluster.connection, allow_auto_create_topics=False)
        with explained(cluster.connection), closing(producer):
            records = [entry_record(config.topics, register(stream, now())) for stream in new]
            for delivery in [producer.send(r.topic, r.value, r.key, partition=r.partition) for r in records]:
                delivery.get(PATIENCE_MS / 1000)
        found = find_registrations(cluster, config)
    return found
