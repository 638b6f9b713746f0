"""A count that is matched with a partner's release."""

import itertools
import json
from pathlib import Path

import pytest

from korsketch import KorsketchError, OccupancySketch, Release
from stream_app.records.shards import entry_record
from stream_app.records.sketches import read_published
from stream_app.stages.agreements.registration import check_unchanged, register, release_problem
from stream_app.stages.ingest.progress import Probe
from stream_app.stages.snapshot.stage import Snapshots
from stream_app.windows.times import HOUR
from tests.helpers import EVENTS, MINUTE, T0, command, config_text, consume, events, make_config, make_ingest, refusal
from tests.stages.helpers import check_golden, merged, published

GOLDEN = json.loads((Path(__file__).parents[1] / "golden" / "match-3.json").read_text())
COUNT = {"publish": "count", "epsilon": 1}
OURS = [{"user": n} for n in range(1500, 2500)]


def saved(path, ids=range(2000), **settings):
    (sketch := OccupancySketch(**settings)).update(ids)
    path.write_text(sketch.release(5).to_json())
    return str(path)


def figures(config, values):
    return {each["quantity"]: each for each in (json.loads(record.value) for record in merged(config, values)[0])}


def test_a_match_publishes_six_figures_in_version_3_and_no_bits(tmp_path, seeded):
    config = make_config(**COUNT, match_file=saved(tmp_path / "theirs.json"))
    (value,) = published(config, OURS)
    found = figures(config, [value])
    truths = {
        "distinct": 1000,
        "union": 2500,
        "intersection": 500,
        "only_a": 500,
        "only_b": 1500,
        "symmetric_difference": 2000,
    }
    assert {quantity: each["value"] for quantity, each in found.items()} == pytest.approx(truths, abs=90)
    assert {(each["name"], each["version"], each["epsilon"]) for each in found.values()} == {("web", 3, 1)}
    assert b"bits" not in value and register(config.streams["web"], T0).version == 3
    with pytest.raises(KorsketchError, match="this is a match"):
        Release.from_json(value)


def test_a_file_that_no_longer_fits_gives_a_plain_count_with_a_warning(tmp_path, caplog):
    config = make_config(**COUNT, match_file=saved(tmp_path / "theirs.json", normalize=["lower"]))
    assert "differ in normalize" in release_problem(config.streams["web"])
    ((quantity, figure),) = figures(config, published(config, OURS)).items()
    assert (quantity, figure["version"]) == ("distinct", 3) and "plain count" in figure["warning"]
    assert "theirs.json" in caplog.text and "normalize" in caplog.text


class Site:
    """Its first two windows were complete at the time 1000. `theirs` is the sketches topic."""

    def __init__(self):
        self.config = make_config({"web": COUNT | {"match_stream": "news", "match_wait": "10m"}, "plain": COUNT})
        self.stage, self.theirs, ingest = Snapshots(self.config), [], make_ingest(self.config)[0]
        ingest.observe(EVENTS, Probe(T0 + 2 * HOUR + MINUTE, len(OURS), 1))
        consume(ingest, events(OURS))
        first = [entry_record(self.config.topics, register(stream, T0)) for stream in self.config.streams.values()]
        for record in itertools.chain(first, *ingest.checkpoint(T0).steps):
            self.stage.read(record.key, record.value, 1000)

    def add(self, value):
        self.stage.shelf.note(len(self.theirs), b"news/2026-01-01T00:00:00Z" + b"/2026-01-01T01:00:00Z" * 2)
        self.theirs.append(value)

    def run(self, read_by):
        self.stage.shelf.read_by, found = read_by, []
        for _ in range(9):
            public, private = self.stage.act()
            found += [read_published(record.value) for record in public]
            for record in private:
                self.stage.read(record.key, record.value, 1000)
            for name, offset in self.stage.shelf.candidates():
                self.stage.shelf.offer(name, self.theirs[offset])
        return [(record.stream, record.publish) for record in found]


def release_of_news(**keys):
    (value,) = published(make_config(**keys), [{"user": n} for n in range(2000)])
    return value.replace(b'"stream":"web"', b'"stream":"news"')


def test_a_match_waits_alone_passes_over_what_does_not_fit_and_gives_up_only_at_the_end_of_the_topic():
    site = Site()
    for value in (b"junk", release_of_news(seed=3), release_of_news(publish="count")):
        site.add(value)
    assert site.run(read_by=999 + 10 * MINUTE) == [("plain", "count")] * 2
    assert "match_wait" in next(site.stage.waits())[2]
    site.add(release_of_news())
    assert site.run(read_by=1000 + 10 * MINUTE) == [("web", "match"), ("web", "count")]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"by": "a", "groups": list(range(300))}, "groups × levels"),
        ({"snapshot_every": "30m"}, "use match_file"),
        ({"publish": "sketch"}, "for counts alone"),
        ({"match_file": "a.json"}, "drop one"),
        ({"match_stream": None, "match_wait": "1h"}, "set match_stream"),
        ({"match_stream": "web"}, "publishes no sketch"),
        (
            {"merges": {"m": {"streams": ["web", "app"], "epsilon": 1}}, "streams": {"web": {}, "app": {}}},
            "does not merge",
        ),
    ],
)
def test_settings_that_a_match_cannot_have_are_refused(keys, cause):
    with pytest.raises(KorsketchError, match=cause):
        make_config(**COUNT | {"match_stream": "news"} | keys)


def test_a_stream_matches_for_life_or_never_but_may_change_its_partner():
    first = register(make_config(**COUNT, match_stream="news").streams["web"], T0)
    check_unchanged(make_config(**COUNT, match_file="a.json").streams["web"], first)
    with pytest.raises(KorsketchError, match="match_file or match_stream"):
        check_unchanged(make_config(**COUNT).streams["web"], first)


def test_stored_records_of_format_3_open_whole_and_give_the_same_estimates():
    config = make_config(**COUNT, match_stream="news", buckets=256, levels=8)
    check_golden(config, GOLDEN)


def test_the_command_takes_the_releases_settings_and_refuses_one_that_does_not_fit(tmp_path):
    (ours := tmp_path / "ours.txt").write_text("\n".join(f"U{n}" for n in range(1500, 2500)))
    path = saved(tmp_path / "theirs.json", (f"u{n}" for n in range(2000)), normalize=["lower"])
    count = ["count", ours, "--epsilon", 5, "--match"]
    found = {
        each["quantity"]: each["value"] for each in map(json.loads, command(*count, path, "--json").stdout.splitlines())
    }
    assert len(found) == 6 and found["intersection"] == pytest.approx(500, abs=100)
    assert "differ in seed" in refusal(*count, path, "--seed", 4)
    (tmp_path / "c.toml").write_text(config_text(**COUNT, match_file=path))
    assert "differ in normalize" in refusal("check", "--offline", tmp_path / "c.toml")
    for text, cause in [(Path(path).read_text()[:-99], "truncated"), (json.dumps(GOLDEN["sketches"][1]), "is a count")]:
        (bad := tmp_path / "bad.json").write_text(text)
        assert cause in refusal(*count, bad)


def test_estimate_points_to_a_match_where_the_intersection_drowns(tmp_path):
    paths = saved(tmp_path / "a.json", range(99_999)), saved(tmp_path / "b.json", range(99_990, 100_100))
    assert "--match" in command("estimate", *paths).stderr
    assert not command("estimate", paths[0], saved(tmp_path / "c.json", range(50_000))).stderr
