"""One key shares once in a round, whoever else holds it."""

import json
from pathlib import Path

import pytest
from msgspec.structs import replace

from stream_app.records.claims import Claim, is_claim
from stream_app.records.shards import Draft, Ending, Shard, Watermark, entry_record, read_entry
from stream_app.settings.alliances import load_alliance
from stream_app.stages.agreements.registration import register
from stream_app.stages.agreements.rounds import stopped
from stream_app.stages.snapshot.stage import Snapshots
from stream_app.windows.times import HOUR
from tests.helpers import T0, make_config, share_keys
from tests.stages.helpers import merged

GOLDEN = Path(__file__).parents[1] / "golden"


@pytest.fixture
def keys(tmp_path):
    return share_keys(tmp_path, buckets=256, levels=2)["ann"]


class Site:
    def __init__(self, keys, sketches, name="web", start=T0, others=None, **registration):
        self.config, self.name, self.sketches = make_config({name: keys} | (others or {})), name, sketches
        self.stage, self.position, self.log = Snapshots(self.config), 0, []
        self.write(*(replace(register(stream, start), **registration) for stream in self.config.streams.values()))

    def write(self, *entries):
        for entry in entries:
            self.stage.read(*entry_record(self.config.topics, entry)[2:])

    def mark(self, hours, name=None):
        self.write(
            Watermark(version=2, stream=name or self.name, through=T0 + hours * HOUR, writer="w", partitions=(0,), of=1)
        )

    def step(self):
        for key, value in [] if self.stage.board.is_blind else self.sketches[self.position :]:
            self.stage.board.read(key, value)
            self.position += 1
        public, private = self.stage.act()
        self.sketches += [record[2:] for record in public]
        for record in private:
            self.stage.read(record.key, record.value)
        self.log += private
        return public or private

    def run(self, hours):
        self.mark(hours)
        while self.step():
            pass
        return self.stage.ledgers[self.name].history


def shares_in(sketches):
    return [(d["stream"], d["as_of"][11:13]) for d in (json.loads(value) for _, value in sketches) if "bits" in d]


def test_the_loser_names_the_winner_takes_no_later_round_and_keeps_no_state(keys):
    sketches = []
    first, second = Site(keys, sketches, "blue"), Site(keys, sketches, "green")
    first.run(1)
    message = stopped(second.run(3))
    assert "streams.green has stopped at 2026-01-01T00" in message and "'blue'" in message
    assert json.loads(sketches[0][1])["deployment"] in message
    assert not first.run(3).rival and shares_in(sketches) == [("blue", "01"), ("blue", "02"), ("blue", "03")]
    second.write(Shard(version=2, stream="green", pane=T0 + 4 * HOUR, writer="w", bits=b""))
    assert [record.value for record in second.step()] == [None] and not list(second.stage.waits())


def test_a_handover_between_deployments_needs_nothing(keys):
    sketches = []
    assert not Site(keys, sketches, "blue").run(2).rival
    assert not Site(keys, sketches, "green", T0 + 2 * HOUR).run(3).rival
    assert shares_in(sketches) == [("blue", "01"), ("blue", "02"), ("green", "03")]


def test_a_share_with_no_claim_stops_a_stream_whether_it_comes_before_ours_or_after(keys):
    Site(keys, theirs := [], "old").run(1)
    assert "'old'" in Site(keys, before := theirs[1:]).run(2).rival and shares_in(before) == [("old", "01")]
    site = Site(keys, after := [])
    site.run(1)
    after += theirs[1:]
    assert "'old'" in site.run(2).rival and shares_in(after) == [("web", "01"), ("old", "01")]


def test_a_forged_claim_or_share_stops_nothing_and_a_merge_passes_over_claims(keys, caplog):
    Site(keys, theirs := [], "other").run(1)
    forged = [(key, value.replace(b'"other"', b'"third"')) for key, value in theirs]
    assert not Site(keys, forged).run(1).rival and shares_in(forged)[-1] == ("web", "01")
    merge = merged(make_config({"a": {}}, {"joint": {"alliance": keys["alliance"]}}), [value for _, value in theirs])[1]
    assert merge.ignored == 0 and not caplog.text


def test_without_the_right_to_read_only_a_stream_of_an_earlier_release_goes_on(keys):
    for rules, shares in [(0, [("web", "01"), ("web", "02")]), (1, [])]:
        site = Site(keys, sketches := [], rules=rules)
        site.stage.board.is_blind = True
        site.run(2)
        assert shares_in(sketches) == shares and is_claim(sketches[0][1])
    assert "Read" in next(site.stage.waits())[2]


def test_an_ending_that_follows_a_draft_stalls_no_other_stream(keys):
    site = Site(keys, sketches := [], others={"plain": {}})
    site.mark(1)
    assert isinstance(read_entry(site.step()[0].value), Draft)
    site.write(Ending(version=2, stream="web", token="t", at=T0))
    site.mark(2, "plain")
    site.run(2)
    assert shares_in(sketches) == [("plain", "01"), ("plain", "02")]


def test_a_stored_claim_opens_whole(tmp_path):
    stored = json.loads((GOLDEN / "claim-2.json").read_text())
    (tmp_path / "alliance.toml").write_text(stored["alliance"])
    claim = Claim.read(json.dumps(stored["value"]).encode(), load_alliance(tmp_path / "alliance.toml")[0], "ann")
    assert (claim.key("writer").decode(), json.loads(claim.to_json())) == (stored["key"], stored["value"])


def test_one_that_has_handed_on_its_key_stops_although_the_rounds_between_have_left_the_topic(keys):
    first = Site(keys, sketches := [], "blue")
    first.run(2)
    Site(keys, sketches, "green", T0 + 2 * HOUR).run(6)
    del sketches[:-2]
    first.position = 0
    first.stage.board.start_afresh()
    assert "'green'" in first.run(6).rival and shares_in(sketches) == [("green", "06")]
