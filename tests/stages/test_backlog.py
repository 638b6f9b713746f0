"""Rows of files in any order, through the temporary file, with runs and stretches of a few rows."""

import errno
import logging
import os
import random
import stat
import tempfile

import numpy as np
import pytest

from korsketch import KorsketchError
from stream_app.records.estimates import read_figure
from stream_app.stages import backlog, local
from stream_app.stages.local import LocalPipeline
from stream_app.stages.snapshot.hashes import HashStore
from stream_app.stages.snapshot.stage import Snapshots
from stream_app.windows.times import DAY, HOUR
from tests.helpers import T0, make_config
from tests.inputs.events.reading import record

COUNT = {"publish": "count", "kind": "exact", "time": "t", "window": "1d", "epsilon": 1e6}
COUNT |= {"start": "2026-01-01", "end": "2026-01-13"}
STREAMS = {
    "plain": {},
    "twin": {"start": "2026-01-03", "end": "2026-01-07", "grace": "2d"},
    "sketch": {"kind": "occupancy", "topic": "more"},
    "filtered": {"where": {"g": "a"}, "grace": "0s", "snapshot_every": "6h"},
    "rolling": {"window": "3d", "slide": "1d"},
    "local": {"calendar": "Asia/Kolkata"},
    "listed": {"by": "g", "groups": ["a", "b"]},
    "found": {"by": "g", "delta": 1e-6, "groups_per_id": 2},
    "other": {"where": {"g": "b"}, "grace": "1d"},
    "kept": {"cohorts": 2},
    "orders": {"frequency": 3, "frequency_of": "g"},
    "hours": {"frequency": 2, "frequency_per": "1h"},
}
END = T0 + 20 * DAY


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(backlog, "_RUN_ROWS", 300)
    monkeypatch.setattr(backlog, "_STRETCH_ROWS", 300)


def some_rows(count):
    """Many lie on either side of a border, and some outside every stream."""
    rng = random.Random(1)
    times = (T0 + rng.randrange(-8, 56) * 6 * HOUR + rng.choice([-1, 0, rng.randrange(HOUR)]) for _ in range(count))
    return [{"user": rng.randrange(400), "g": rng.choice("aabc"), "t": time} for time in times]


def loaded(config, rows):
    pipeline = LocalPipeline(config, 0)
    pipeline.begin_backlog(END)
    for start in range(0, len(rows), 100):
        for topic in config.input_topics:
            pipeline.load(topic, np.arange(start, min(start + 100, len(rows))), rows[start : start + 100])
    pipeline.end_backlog()
    return pipeline


def figures(pipeline):
    found = [read_figure(value)[0] for value in pipeline.advance(END)]
    return sorted((f.name, f.window_start, f.as_of, f.quantity, f.group or "", f.value) for f in found)


@pytest.mark.parametrize(("slots", "count"), [(4096, 3000), (5, 3000), (4096, 40), (4096, 0)])
def test_the_figures_and_tallies_are_those_of_a_worker_that_gets_the_rows_at_once(monkeypatch, slots, count):
    monkeypatch.setattr(backlog, "_MAX_SLOTS", slots)
    config = make_config(STREAMS, {"both": {"streams": ["plain", "other"], "epsilon": 1e6}}, **COUNT)
    rows, worker = some_rows(count), LocalPipeline(config, 0)
    for topic in config.input_topics:
        worker.send(topic, [record(row).value for row in rows], END)
    pipeline = loaded(config, rows)
    assert +pipeline.outcomes == +worker.outcomes
    found = figures(pipeline)
    assert found == figures(worker) and {each[0] for each in found} >= {"both", *STREAMS} - {"found"}
    assert +pipeline.outcomes == +worker.outcomes
    days = [len({row["user"] for row in rows if 0 <= row["t"] - T0 - n * DAY < DAY}) for n in range(12)]
    assert [each[-1] for each in found if each[0] == "plain"] == days


def test_the_stages_hold_only_a_few_windows_and_draw_no_noise_until_all_is_read(monkeypatch, caplog):
    held, acts, add, act = [], [], HashStore.add, Snapshots.act
    monkeypatch.setattr(HashStore, "add", lambda self, *args: (add(self, *args), held.append(len(self._panes))))
    monkeypatch.setattr(Snapshots, "act", lambda self: acts.append(1) or act(self))
    monkeypatch.setattr(local, "_TELL_EVERY", 0)
    caplog.set_level(logging.INFO)
    pipeline = loaded(make_config(**COUNT), some_rows(3000))
    assert not held and not acts and "3,000 rows are read" in caplog.text
    assert len(figures(pipeline)) == 12 and max(held) <= 2 and "counted through 2026-01-05" in caplog.text


def test_the_file_has_no_name_and_is_private_and_few_rows_need_none(monkeypatch, tmp_path):
    files, make = [], tempfile.TemporaryFile
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda: files.append(make(dir=tmp_path)) or files[-1])
    assert figures(loaded(make_config(**COUNT), some_rows(200))) and not files
    pipeline = loaded(make_config(**COUNT), some_rows(3000))
    (file,) = files
    status = os.fstat(file.fileno())
    assert status.st_size and not status.st_nlink and stat.S_IMODE(status.st_mode) == 0o600
    assert figures(pipeline) and file.closed and not list(tmp_path.iterdir())


def test_a_full_disk_gets_its_cure(monkeypatch):
    def fail():
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(tempfile, "TemporaryFile", fail)
    with pytest.raises(KorsketchError, match=r"No space left on device; set TMPDIR .* 16 bytes"):
        loaded(make_config(**COUNT), some_rows(3000))


def test_a_stream_that_passes_max_ids_stops_there_and_holds_up_no_other():
    rows = [{"user": n, "t": T0 + day * DAY} for day in range(12) for n in range(1500 if day == 4 else 100)]
    pipeline = loaded(make_config({"few": {"max_ids": 1000}, "all": {}}, **COUNT), rows[::-1])
    names = [each[0] for each in figures(pipeline)]
    assert (names.count("few"), names.count("all"), pipeline.stopped()) == (4, 12, ["few"])
