"""What the kernel reads itself, and whole fetches by both readers. Every test of events compares their results."""

import json
import random
from dataclasses import replace
from datetime import datetime, timedelta
from importlib import import_module

import numpy as np
import pandas
import pytest

from korsketch import KorsketchError
from stream_app.inputs.events.formats import FORMATS
from stream_app.inputs.events.plain_reader import PlainReader
from stream_app.inputs.events.reader import KernelReader, reader_of
from stream_app.inputs.events.record import Record
from stream_app.inputs.events.schemas import Schemas
from stream_app.inputs.events.selection import Query
from stream_app.inputs.file_events import needs_of
from stream_app.inputs.files.model import File
from stream_app.inputs.files.rows import read_blocks
from stream_app.inputs.text_rows import ColumnRows, as_json, text_column
from stream_app.windows.times import rfc3339
from tests.helpers import T0, command, events, make_config
from tests.inputs.events.reading import Reader, as_batch, ids, mutated, outcome_of, read_batches, record, source_of
from tests.inputs.events.test_batches import batch_of, sealed, with_records
from tests.registry import Confluent

UUID = "0F8FAD5B-D9CB-469F-A165-70867728950E"


@pytest.mark.parametrize(
    ("usual", "keys"),
    [
        (record({"a": {"id": 2**64}, "t": T0 / 1000}), {"id": ["b", "a.id"], "time": "t", "normalize": ("sha256",)}),
        (
            record({"id": UUID, "t": "2026-07-01 12:00:00"}),
            {"id": "id", "id_type": "uuid", "time": "t", "timezone": "CET"},
        ),
        (
            record({"e": [{"ids": ["é", 7], "os": ["IOS"]}]}),
            {"events": "e[]", "id": "ids[]", "where": {"os": "ios"}, "ignore_case": True},
        ),
        (
            record(b"\0\0\0\0\1" + b'{"id":1,"in":"XX"}'),
            {"id": "id", "by": "in", "groups": ["DE"], "other_group": "rest"},
        ),
        (
            record(None, bytes(8), type=b"page"),
            {"id_from": "key", "id_type": "integer", "where_header": {"type": "page"}},
        ),
        (record(b"", b'"ann"'), {"id_from": "key", "key_format": "json"}),
        (record(b'a,"b ""c"""\r\n'), {"format": "csv", "id": "2"}),
        (record(b"a\tb"), {"format": "tsv", "id": "2"}),
        (record(b" Ann"), {"format": "text", "normalize": ("lower", "trim")}),
    ],
)
def test_a_usual_record_is_not_handed_back(usual, keys):
    reader = Reader(**keys)
    assert len(reader.take([usual]).rows.hashes) and reader.kernel.handed_back == 0


def test_a_format_that_the_kernel_does_not_know_is_handed_back(monkeypatch):
    class Pipes(FORMATS["tsv"]):
        name = "pipes"

        def split(self, line):
            return line.split("|")

    monkeypatch.setitem(FORMATS, "pipes", Pipes)
    assert Reader(format="pipes", id="2").read(b"a|b") == [ids("b")]


def test_real_events_are_not_handed_back_in_any_format(tmp_path):
    real = import_module("benchmarks.real_events")
    with Confluent() as registry:
        for name, encode in real.encoders(registry.register, tmp_path).items():
            reader = Reader(registry, format=name, **real.STREAM)
            assert reader.take([record(encode(view)) for view in real.page_views(50, T0)]).filtered
            assert reader.kernel.handed_back == 0


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Australia/Lord_Howe", "America/Havana", "Africa/Casablanca"])
def test_local_times_agree_through_every_change_of_the_clock(zone):
    moments = (datetime(2026, 1, 1) + timedelta(minutes=30 * n, seconds=-(n % 2)) for n in range(365 * 48))
    reader = Reader(id="a", time="t", timezone=zone)
    reader.take([record({"a": 1, "t": moment.isoformat()}) for moment in moments if moment.hour in (23, 0, 1, 2, 3)])
    assert reader.kernel.handed_back == 0


def queries(*keys):
    usual = {"publish": "count", "kind": "exact", "groups_per_id": 1, "time": "t"}
    streams = make_config({f"s{n}": usual | own for n, own in enumerate(keys)}).streams.values()
    return [Query(stream.source) for stream in streams]


GROUPED = queries(
    {"by": "a", "delta": 1e-9},
    {"by": ["a", "b"], "delta": 1e-9, "ignore_case": True, "other_group": "rest"},
    {"by": ["a", "b"], "groups": ["x|1", "x\\|y|\\\\", "true|"]},
)


def test_joined_and_discovered_groups_are_not_handed_back():
    values = ["x", "X", "x|y", "\\", "É", "", "\n", "x" * 201, 1, 1.0, True, None, [1], {}]
    batch = events({"user": 1, "t": T0, "a": a, "b": b} for a in values for b in values)
    found = read_batches(reader := KernelReader(GROUPED, Schemas()), as_batch(batch))
    for query, expected in PlainReader(GROUPED, Schemas()).select(batch).items():
        assert outcome_of(found[query]) == outcome_of(expected) and len(expected.rows.hashes)
    assert reader.handed_back == 0


def test_streams_that_filter_one_field_share_the_look_and_keep_their_own_rules():
    kept = ["x", "X", ["x", "y"], 17, "17.0", True, "Köln", "[1]", 1]
    keys = [{"where": {"a": each}} for each in kept] + [{"where": {"a": "x", "b": 1}}, {"where_not": {"a": "x"}}]
    keys += [{"where": {"a": "x"}} | more for more in ({"ignore_case": True}, {"events": "all[]"})]
    keys += [{"where": {"b.c": each}} for each in range(3)]
    some = [Query(source_of(id="user", **each)) for each in keys]
    values = [
        "x",
        "X",
        "y",
        "z",
        "",
        17,
        17.0,
        "17.0",
        "17.00",
        True,
        "true",
        None,
        "Köln",
        "Ko\u0308ln",
        [1],
        "[1]",
        {},
    ]
    rows = [
        {"user": 1, "a": a, "b": b, "all": [{"user": 2, "a": "x"}]} for a in values for b in (1, {"c": 2}, '{"c":1}')
    ]
    batch = [*events(rows), Record(len(rows), T0, None), Record(len(rows) + 1, T0, b"{")]
    found = read_batches(reader := KernelReader(some, Schemas()), as_batch(batch))
    for query, expected in PlainReader(some, Schemas()).select(batch).items():
        assert outcome_of(found[query]) == outcome_of(expected)
    assert reader.handed_back < len(batch) / 2


def test_streams_share_an_id_and_a_time_only_if_they_read_them_alike():
    keys = [{}, {"where": {"a": 1}}, {"time": "u"}, {"null_ids": ["X"], "id": ["user", "a"]}, {"id": "all[]"}]
    keys += [{"id": "all[]", "where": {"a": 1}}, {"events": "batch[]"}]
    sources = [source_of(**{"id": "user", "time": "t"} | each) for each in keys]
    some = [Query(source, *how) for source in sources for how in ((), (1,), (0, ("lower",)))]
    inner = [{"user": name, "t": T0 + 2} for name in "yz"]
    batch = events(
        {"user": "X" * n, "t": T0 + n, "u": T0 - n, "a": n, "all": [1, 2, 3][:n], "batch": inner} for n in (1, 2, 1)
    )
    found = read_batches(reader := KernelReader(some, Schemas()), as_batch(batch))
    for query, expected in PlainReader(some, Schemas()).select(batch).items():
        assert outcome_of(found[query]) == outcome_of(expected)
    assert reader.handed_back == 0


@pytest.mark.parametrize("name", ["plain.csv", "odd.csv", "twice.csv", "odd.jsonl", "odd.parquet"])
def test_a_files_rows_read_as_the_events_that_send_makes_of_them(tmp_path, name):
    rng, path = random.Random(1), tmp_path / name
    cells = ["x", "1", 'a"b', "", *(() if "plain" in name else (" x", "É", "7.0", "NA", '{"c":1}', "[1]"))]
    rows = [[rng.choice(cells), rng.choice([T0, rfc3339(T0), ""]), *rng.choices(cells, k=3)] for _ in range(9000)]
    table = pandas.DataFrame(rows, columns=["user", "t", "a", "b", "a" if "twice" in name else "more"]).astype(str)
    save = {".csv": table.to_csv, ".parquet": table.to_parquet}.get(path.suffix)
    save(path, index=False) if save else table.to_json(path, orient="records", lines=True)
    some = [*GROUPED, *queries({"by": "a.c", "groups": [1], "where": {"b": [1, "x"]}})]
    kernel, plain = KernelReader(some, Schemas()), PlainReader(some, Schemas())
    needs = needs_of([each.source for each in some], ["NA"], keeps_others=False)
    file = File(str(path), nulls=["NA"], needs=replace(needs, keeps_others=True))
    sent = {
        line: Record(line, 0, as_json(row))
        for _, block in read_blocks([file], None)
        for line, row in zip(block.lines, block.columns[0], strict=True)
    }
    for _, block in read_blocks([replace(file, needs=needs)], None):
        expected = plain.select([sent.pop(line) for line in block.lines])
        for reader in (kernel, plain):
            found = reader.select_rows(np.array(block.lines), block.columns[0])
            assert [outcome_of(found[each]) for each in some] == [outcome_of(expected[each]) for each in some]
    assert not sent and 0 < kernel.handed_back < 6000


def test_the_kernel_keeps_a_files_rows_however_many_streams_take_them():
    reader = KernelReader([Query(source_of(id="a"), seed) for seed in range(40)], Schemas())
    found = reader.select_rows(np.arange(2**15), ColumnRows({("a",): text_column(["x"] * 2**15)}, 2**15))
    assert {len(each.rows.hashes) for each in found.values()} == {2**15} and not reader.handed_back


def both(data, first=0):
    sources = source_of(id="a", where={"b": 1}), source_of(id="b"), source_of(id_from="header", id="uid")
    found = []
    for kind in (PlainReader, KernelReader):
        reader = kind([Query(source, seed=2**63 + 5) for source in sources], Schemas())
        found.append(list(map(outcome_of, read_batches(reader, data, first).values())))
    assert found[0] == found[1]
    return reader


def some_records(count):
    return [(1 + n % 2, T0 - n, b"k", json.dumps({"a": n, "b": n % 3}).encode(), [("uid", b"7")]) for n in range(count)]


@pytest.mark.parametrize("codec", range(5))
def test_every_codec_is_read_in_steps_from_any_offset(codec):
    batches, base = [], 0
    for number, size in enumerate([3, 9000, 1, 9000]):
        data, base = batch_of(some_records(size), base, codec, log_append_time=number == 2)
        batches.append(data)
    assert both(b"".join(batches), first=2).handed_back == 0


@pytest.mark.parametrize("seed", range(4))
def test_a_malformed_batch_reads_the_same(seed):
    rng, others = random.Random(seed), batch_of(some_records(3), 10)[0]
    for _ in range(300):
        data = batch_of(some_records(3), codec=rng.choice([0, 0, 0, 0, 1, 2, 3, 4]))[0]
        data = with_records(data, mutated(rng, data[61:]), data[22])
        at = rng.choice([23, 26, 27, 35, 57, 60])  # in the last offset, the times or the count
        both(
            (sealed(data[:at] + rng.randbytes(1) + data[at + 1 :]) if at > 26 and rng.random() < 0.2 else data) + others
        )


def test_a_large_batch_is_handed_back_and_a_corrupt_one_is_an_error():
    large, base = batch_of([(1, T0, None, b'{"a":1,"b":1,"c":"%s"}' % (b"x" * 2**20), [])] * 5, codec=4)
    assert both(large + batch_of(some_records(3), base)[0]).handed_back == 5
    with pytest.raises(KorsketchError, match="corrupt at offset 0"):
        read_batches(KernelReader([Query(source_of(id="a"))], Schemas()), batch_of(some_records(1))[0][:-1] + b"8")


def test_the_variable_turns_the_kernel_off_and_the_version_says_so(monkeypatch):
    assert type(reader_of([], Schemas())) is KernelReader and "reader: the Rust kernel" in command("--version").stdout
    monkeypatch.setenv("KORSKETCH_READER", "python")
    assert type(reader_of([], Schemas())) is PlainReader and "unset KORSKETCH_READER" in command("--version").stdout
    monkeypatch.setenv("KORSKETCH_READER", "rust")
    assert "must be one of kernel, python" in command("--version").stderr
