"""One id's events never change what becomes of another's, however the fetches are cut."""

import json

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_app.inputs.events.record import Record
from stream_app.records.shards import Shard, decompress, read_entry
from stream_app.stages.ingest.progress import Probe
from stream_app.windows.times import HOUR
from tests.helpers import EVENTS, MINUTE, T0, consume, events, make_config, make_ingest
from tests.library.helpers import cells

CONFIG = make_config(
    {"tumbling": {"snapshot_every": "20m"}, "rolling": {"slide": "20m"}}, time="ts", buckets=4096, levels=8
)
minutes = st.integers(0, 240)
# Between two probes: how many minutes pass, and each event's time and whether it is the one id's.
stretches = st.lists(st.tuples(st.integers(0, 70), st.lists(st.tuples(minutes, st.booleans()), max_size=8)), max_size=8)


def sketches(stretches, with_the_id, random):
    """The cells of each stream and pane, each with its least lateness."""
    ingest, log, probes, clock, user = make_ingest(CONFIG)[0], [], [], T0, 0
    for pause, some in stretches:
        for minute, is_the_id in some:
            user += not is_the_id
            if with_the_id or not is_the_id:
                value = {"user": "the id" if is_the_id else user, "ts": T0 + minute * MINUTE}
                log.append(Record(len(log), T0, json.dumps(value).encode()))
        clock += pause * MINUTE
        probes.append(Probe(clock, len(log), 1))
    position, found = 0, set()
    while probes or position < len(log):
        if probes and (position == ingest.covered(EVENTS) or random.random() < 0.5):
            ingest.observe(EVENTS, probes.pop(0))
        else:
            first, position = position, random.randint(position + 1, ingest.covered(EVENTS))
            ingest.consume(EVENTS, log[first:position], position)
        is_over = not probes and position == len(log)
        for record in ingest.checkpoint(T0 + 9 * HOUR).steps[0] if is_over or random.random() < 0.2 else ():
            shard = read_entry(record.value)
            assert isinstance(shard, Shard)
            touched = np.unpackbits(decompress(shard.bits)).nonzero()[0].tolist()
            found |= {(shard.stream, shard.pane, shard.after, cell) for cell in touched}
    return {
        (stream, pane, min(a for *key, a, c in found if (*key, c) == (stream, pane, cell)), cell)
        for stream, pane, _, cell in found
    }


@settings(max_examples=200)
@given(stretches, st.randoms(use_true_random=False), st.randoms(use_true_random=False))
def test_inputs_that_differ_in_one_id_give_sketches_that_differ_in_its_cell_alone(stretches, one_way, another):
    difference = sketches(stretches, True, one_way) ^ sketches(stretches, False, another)
    assert {cell for *_, cell in difference} <= set(cells(["the id"], layout=CONFIG.streams["rolling"].scheme.layout))


def test_a_record_is_late_or_future_by_the_probe_that_covers_it_even_within_one_slice():
    ingest, outcomes = make_ingest(make_config(time="ts"))
    for minute, end in ((1, 2), (61, 3), (62, 5)):
        ingest.observe(EVENTS, Probe(T0 + minute * MINUTE, end, 1))
    values = [b'{"user":1,"ts":%d}' % (T0 + minute * MINUTE) for minute in (0, 100, 0, 0, 100)]
    ingest.consume(EVENTS, [Record(n, T0, value) for n, value in enumerate(values)], 5)
    assert +outcomes == {("web", "counted"): 3, ("web", "future"): 1, ("web", "late"): 1}


def test_an_avro_map_that_repeats_a_key_reads_the_same_alone_and_among_others(tmp_path):
    field = {"name": "m", "type": {"type": "map", "values": ["null", "string"]}}
    (tmp_path / "e.avsc").write_text(json.dumps({"type": "record", "name": "E", "fields": [field]}))
    for count in (1, 50):
        ingest, outcomes = make_ingest(make_config(format="avro", schema=str(tmp_path / "e.avsc"), id="m.u"))
        consume(ingest, events([b"\4\2u\2\2A\2u\0\0"] * count))
        assert +outcomes == {("web", "rejected"): count}
