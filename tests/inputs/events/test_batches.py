"""Our reader of record batches, against kafka-python's writer and reader."""

import random
import struct
import zlib
from dataclasses import replace

import pytest
from crc32c import crc32c
from hypothesis import given, settings
from hypothesis import strategies as st
from kafka.record.default_records import DefaultRecordBatch, DefaultRecordBatchBuilder

from korsketch import KorsketchError
from stream_app.inputs.events.batches import split_batches
from stream_app.kafka.fetch import Fetch
from stream_app.kafka.reading import records_of
from tests.helpers import EVENTS, T0, old_messages_of
from tests.inputs.events.reading import mutated

SIZES = st.sampled_from([0, 1, 55, 56, 57, 58, 150, 8180, 8185, 8190])  # near where a length takes another byte
PARTS = st.none() | st.binary(max_size=8) | SIZES.map(lambda size: b"\xff" * size)
SHORT = st.none() | st.binary(max_size=8) | st.just(b"\0" * 150)
HEADERS = st.lists(st.tuples(st.sampled_from(["uid", "é", ""]), SHORT), max_size=3)
TIMES = st.integers(T0 - 200, T0 + 200) | st.sampled_from([0, 2**62])


def batch_of(records, base=0, codec=0, log_append_time=False):
    builder, offset = DefaultRecordBatchBuilder(2, codec, False, -1, -1, -1, 2**30), -1
    for gap, timestamp, key, value, headers in records:
        builder.append(offset := offset + gap, timestamp, key, value, headers)
    data = builder.build()
    data[:8] = base.to_bytes(8)
    data[22] |= 8 * log_append_time
    return sealed(data), base + offset + 1


def sealed(data):
    return bytes(data[:17] + crc32c(data[21:]).to_bytes(4) + data[21:])


def fetch_of(data):
    batches = list(split_batches(data))
    return Fetch(EVENTS, 0, batches[-1].next_offset, batches)


def batches_of(parts, least):
    records = st.lists(st.tuples(st.sampled_from([1, 1, 300]), TIMES, SHORT, parts, HEADERS), min_size=1, max_size=3)
    return st.lists(st.tuples(records, st.integers(0, 4), st.booleans()), min_size=1, max_size=4).map(
        lambda x: x * least
    )


@settings(max_examples=300)
@given(batches_of(PARTS, 1) | batches_of(PARTS, 17) | batches_of(SHORT, 17), st.integers(0, 5), st.integers(0, 70))
def test_records_read_as_kafka_python_reads_them(specs, position, cut):
    batches, base = [], 0
    for records, codec, log_append_time in specs:
        data, base = batch_of(records, base, codec, log_append_time)
        batches.append(data)
    expected = [
        (r.offset, r.timestamp, r.key, r.value, dict(r.headers).get("uid"))
        for data in batches
        for r in DefaultRecordBatch(data)
        if r.offset >= position
    ]
    found = records_of(
        replace(fetch_of(b"".join(batches) + batches[0][: min(cut, len(batches[0]) - 1)]), start=position)
    )
    assert [(r.offset, r.timestamp, r.key, r.value, r.header("uid")) for r in found] == expected


def test_a_large_fetch_comes_in_slices_that_lose_nothing():
    data = b"".join(batch_of([(1, T0, None, b"%d" % n, [])] * 3000, n * 3000, codec=4)[0] for n in range(14))
    slices = list(fetch_of(data).slices(10))
    assert [position for _, position in slices] == [*range(6000, 42_001, 6000), 42_000]
    assert [record.offset for records, _ in slices for record in records] == list(range(10, 42_000))


@pytest.mark.parametrize("offset", range(8))
def test_a_fetch_that_is_cut_anywhere_gives_its_committed_records_once(offset):
    abort, commit = bytes(4), b"\0\0\0\1"
    data = b""
    for base, key in enumerate([None, None, abort, None, commit, None, abort]):
        batch = bytearray(batch_of([(1, T0, key, b"", [])], base)[0])
        batch[22] |= 0x30 if key else 0x10  # a marker, or a transaction's records
        batch[43:51] = (7).to_bytes(8)
        data += sealed(batch)
    parts = replace(fetch_of(data), aborted=[(7, 0), (7, 5)]).cut(offset)
    assert [(part.start, part.end) for part in parts] == [(0, offset), (offset, 7)]
    assert [record.offset for part in parts for record in records_of(part)] == [3]


def test_a_header_whose_name_is_not_utf8_harms_nothing():
    data, _ = batch_of([(1, T0, None, b"{}", [("zzz", b"x"), ("uid", b"7")])])
    (record,) = records_of(fetch_of(sealed(data.replace(b"zzz", b"\xff\xfe\xfd"))))
    assert (record.value, record.header("uid")) == (b"{}", b"7")


def test_a_corrupt_batch_is_an_error():
    data, _ = batch_of([(1, T0, None, b"value", [])])
    with pytest.raises(KorsketchError, match="corrupt at offset 0"):
        list(fetch_of(data.replace(b"value", b"velue")).slices(0))


def with_records(data, packed, codec=0):
    data = bytearray(data[:61] + packed)
    data[8:12], data[22] = (len(data) - 12).to_bytes(4), codec
    return sealed(data)


def values_of(data):
    return [(record.offset, record.value) for record in records_of(fetch_of(data))]


@pytest.mark.parametrize("seed", [0, 1, 2, 11])
def test_a_malformed_batch_whose_checksum_holds_stops_nothing_and_spoils_no_other(seed):
    rng, records = random.Random(seed), [(1, T0, b"key", b"v" * 70, [("uid", b"7"), ("a", None)])] * 3
    copies = rng.choice([1, 20])
    others = b"".join(batch_of(records, 3 * n)[0] for n in range(1, copies + 1))
    for _ in range(300):
        codec = rng.choice([0, 0, 0, 0, 1, 2, 3, 4])
        data = batch_of(records, codec=codec)[0]
        data = with_records(data, mutated(rng, data[61:]), data[22] if rng.random() < 0.9 else rng.randrange(8))
        if rng.random() < 0.1:
            data = sealed(data[:57] + rng.choice([0, 2, 4, -1, 2**31 - 1]).to_bytes(4, signed=True) + data[61:])
        assert values_of(data + others)[-3 * copies :] == [(3 + n, b"v" * 70) for n in range(3 * copies)]
        headers = [record.header("uid") for record in records_of(replace(fetch_of(data + others), start=3))]
        assert headers == [b"7"] * 3 * copies


def test_a_malformed_batch_is_logged_and_leaves_one_empty_record(caplog):
    data, _ = batch_of([(1, T0, None, b"secret", [])] * 3)
    assert values_of(with_records(data, data[61:-1])) == [(2, b"")]
    assert "ends at offset 2 is malformed" in caplog.text and "secret" not in caplog.text


@pytest.mark.parametrize("codec", [1, 3, 4])
def test_a_record_that_unpacks_past_the_limit_alone_loses_its_value(codec):
    values = [b"a" * 3 * 2**20, b"b" * 2**21, bytes(33 * 2**20), b"c"]
    data, _ = batch_of([(1, T0, None, value, []) for value in values], codec=codec)
    assert values_of(data) == list(enumerate([*values[:2], b"", b"c"]))


@pytest.mark.parametrize("magic", [0, 1])
@pytest.mark.parametrize("codec", range(4))
def test_messages_from_before_kafka_0_11_are_read_from_any_offset(magic, codec):
    data = old_messages_of([b"a", None, b"c"], 5, magic, codec) + batch_of([(1, T0, b"k", b"d", [])], 8)[0]
    found = [(r.offset, r.timestamp, r.key, r.value) for r in records_of(replace(fetch_of(data), start=6))]
    assert found == [(6, T0 if magic else -1, b"k", None), (7, T0 if magic else -1, b"k", b"c"), (8, T0, b"k", b"d")]


@pytest.mark.parametrize("magic", [0, 1])
def test_a_lone_short_message_is_read_and_a_corrupt_one_is_an_error(magic):
    data = old_messages_of([b"v"], 0, magic)
    assert len(data) < 61 and values_of(data) == [(0, b"v")] and not list(split_batches(data[:-1]))
    for corrupt in (data[:-1] + b"w", data[:16] + b"\2" + data[17:], bytes(12)):
        with pytest.raises(KorsketchError, match="corrupt at offset 0"):
            values_of(corrupt)


def test_a_malformed_old_message_spoils_no_other():
    rng, others = random.Random(1), old_messages_of([b"v"], 3, 1)
    for _ in range(500):
        data = old_messages_of([b"a", b"b", b"c"], 0, rng.randrange(2), rng.randrange(1, 4))
        body = data[16:18] + mutated(rng, data[18:]).ljust(8)
        assert values_of(struct.pack(">qiI", 2, len(body) + 4, zlib.crc32(body)) + body + others)[-1] == (3, b"v")
