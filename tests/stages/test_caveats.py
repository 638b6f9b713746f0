"""Figures, and `check`, say what a figure is not."""

import json

from stream_app.records.estimates import CUT_SHORT, EARLY
from stream_app.stages.agreements.doubts import file_doubts
from stream_app.stages.local import LocalPipeline
from stream_app.windows.times import HOUR, LAST_TIME, rfc3339
from tests.helpers import MINUTE, T0, make_config
from tests.stages.test_trial import NOW, lines, warnings

EXACT = {"publish": "count", "kind": "exact", "time": "t", "start": rfc3339(T0)}
BOUNDED = {
    "publish": "count",
    "kind": "exact",
    "epsilon": 1,
    "by": "in",
    "groups": ["big", "small"],
    "groups_per_id": 1,
}


def run(events, hours, **keys):
    pipeline = LocalPipeline(make_config(**EXACT | keys), T0)
    pipeline.send("events", [json.dumps(each).encode() for each in events], T0 + hours * HOUR - 1)
    return pipeline, [json.loads(value) for value in pipeline.advance(T0 + (hours + 9) * HOUR)]


def test_a_small_group_that_loses_its_ids_to_a_large_one_is_told_of():
    events = [{"user": n, "t": T0, "in": "big"} for n in range(10_000)]
    events += [{"user": n, "t": T0, "in": "small"} for n in range(400)]
    pipeline, figures = run(events, 1, **BOUNDED, end=rfc3339(T0 + HOUR))
    assert [each["groups_per_id"] for each in figures] == [1, 1] and 150 < pipeline.worst_past["web"].lost < 250
    assert "more than its interval is wide" in pipeline.worst_past["web"].warning("web")
    assert "groups_per_id" not in run(events, 1, **BOUNDED | {"groups_per_id": 2})[1][0]


def test_check_judges_the_bound_by_the_ids_that_it_sees_more_than_once():
    found = lines(lambda n: {"user": n % 970, "in": ("big", "small")[n >= 500]}, count=1000, **BOUNDED)
    assert any(
        "3% of the ids" in line and "lower bound; of the ids seen more than once, 100%" in line for line in found
    )
    assert any(line.startswith("warning") and "groups_per_id" in line for line in found)


def test_check_warns_of_late_events_that_fall_before_the_first_window():
    def sent(n):
        return NOW - 20 * MINUTE + n * 1000

    found = warnings(lambda n: {"user": n, "t": sent(n) - 50 * MINUTE * (n % 4 == 0)}, sent, LAST_TIME, 400, time="t")
    assert len(found) == 1 and '25% of the ids are late and lost; grace = "51m"' in found[0]


def test_the_first_cohorts_and_a_window_that_end_cuts_short_have_their_warnings():
    events = [{"user": 1, "t": T0 + hour * HOUR} for hour in range(5)]
    figures = run(events, 5, cohorts=2, grace="9h", end=rfc3339(T0 + 4 * HOUR + MINUTE))[1]
    retained = {
        (f["cohort"][11:13], f["as_of"][11:13]): f.get("warning") for f in figures if f["quantity"] == "retained"
    }
    assert retained["00", "02"] == retained["01", "04"] == EARLY and retained["02", "04"] is None
    assert {f["as_of"][11:13] for f in figures if CUT_SHORT in f.get("warning", "")} == {"05"}


def test_check_warns_of_lone_names_and_of_a_merge_that_noise_drowns():
    def doubts(*tables, **keys):
        return " ".join(doubt.text for doubt in file_doubts(make_config(*tables, epsilon=1, **keys)))

    found = {"publish": "count", "kind": "exact", "by": "url", "groups_per_id": 1}
    assert "may be personal; lower delta" in doubts(delta=1e-4, **found) and not doubts(delta=1e-9, **found)
    pair = {"a": {}, "b": {}}, {"both": ["a", "b"]}
    assert "vector" in doubts(*pair, kind="presampled", snapshot_every="1m") and not doubts(*pair)
