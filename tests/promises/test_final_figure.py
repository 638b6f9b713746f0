"""A rollout in which release 0.3.0 drafts too. It takes a window's last snapshot from the tree, and we do not."""

import itertools
import json
import pickle
import subprocess
import sys

import pytest

from stream_app.records.shards import entry_record
from stream_app.stages.agreements.registration import register
from stream_app.stages.ingest.progress import Probe
from stream_app.stages.snapshot.stage import Snapshots
from tests.helpers import EVENTS, MINUTE, T0, config_text, consume, events, make_config, make_ingest
from tests.promises.releases import THIRD, unpacked

RUNNING = {"publish": "count", "epsilon": 1, "snapshot_every": "20m"}
STREAMS = {"web": RUNNING, "grouped": RUNNING | {"kind": "exact", "by": "in", "groups": ["0", "1"]}}
RELEASED = """
import pickle, sys
from stream_app.config.load import parse_config
from stream_app.stages.merge.stage import Merge
from stream_app.stages.snapshot.stage import Snapshots
text, log, public = pickle.load(sys.stdin.buffer)
stage, merge = Snapshots(parse_config(text)), Merge(parse_config(text))
for key, value in log:
    stage.read(key, value)
answers = [merge.answer(ready, [value]) for n, value in enumerate(public) for ready in merge.read(n, value)]
pickle.dump([[(r.key, r.value) for r in step] for step in [*stage.act(), sum(answers, [])]], sys.stdout.buffer)
"""


@pytest.mark.parametrize("is_ours_first", [True, False])
def test_the_first_draft_of_the_last_snapshot_wins_and_states_its_own_law(is_ours_first, tmp_path):
    config, public = make_config(STREAMS), []
    log = [entry_record(config.topics, register(stream, T0))[2:] for stream in config.streams.values()]

    def theirs():
        given = pickle.dumps((config_text(STREAMS), log, [value for _, value in public]))
        command, folder = [sys.executable, "-c", RELEASED], unpacked(THIRD, tmp_path)
        return pickle.loads(subprocess.run(command, input=given, cwd=folder, capture_output=True, check=True).stdout)

    def ours():
        stage = Snapshots(config)
        for record in log:
            stage.read(*record)
        return [[record[2:] for record in step] for step in stage.act()]

    ingest, pair = make_ingest(config)[0], (ours, theirs) if is_ours_first else (theirs, ours)
    consume(ingest, events({"user": n, "in": n % 2} for n in range(600)))
    for number, drafters in enumerate([pair[:1], pair[1:], pair], 1):
        ingest.observe(EVENTS, Probe(T0 + (20 * number + 1) * MINUTE, 600, 1))
        log += [record[2:] for record in itertools.chain(*ingest.checkpoint(T0).steps)]
        log += [record for steps in [drafter() for drafter in drafters] for record in steps[1]]
        both = [drafter() for drafter in drafters]
        assert both[0][0] == both[-1][0], "a snapshot was noised twice"
        public, log = public + both[0][0], log + both[0][1]
    laws = [(each["scale"], each["draws"]) for each in (json.loads(value) for _, value in public)]
    last = 1 if is_ours_first else 3
    assert laws == [(2, 1), (4, 1), (2, 2), (4, 2), (2, last), (4, last)]
    values = [json.loads(value)["value"] for _, value in theirs()[2]]
    assert values == pytest.approx([600, 300, 300] * 3, abs=100)
