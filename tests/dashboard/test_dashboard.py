"""The dashboard's server and page, in real Chromium. tests/cluster covers how it follows a topic."""

import csv
import io
import json
import re
import urllib.error
import urllib.request
from pathlib import Path

import msgspec
import pytest
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from stream_app.dashboard.history import MAX_OTHER_NAMES, MAX_SNAPSHOTS, History
from stream_app.records.estimates import Figure, rounded
from stream_app.records.sketches import Span
from stream_app.windows.times import HOUR, now
from tests.cluster.harness import get
from tests.dashboard.pages import CONFIG, HOSTILE, card, record


@pytest.mark.slow
def test_the_page_goes_from_waiting_to_live_figures_with_their_history(served, page):
    history, _ = served
    history.take([], "live")
    expect(card(page, "web")).to_contain_text("Waiting for the first window")
    history.take([record(hours_ago=n) for n in (3, 1, 2, 1)], "live")
    for words in ("12,300", "95% interval: 11,900 to 12,800", "Final", "1h window", "ε = 1.5"):
        expect(card(page, "web")).to_contain_text(words)
    expect(card(page, "web").locator(".points path")).to_have_count(3)
    expect(card(page, "web").locator(".js-fill")).to_have_count(1)
    history.take([record(value=30, hours_ago=0, is_final=False)], "live")
    expect(card(page, "web")).to_contain_text("Running")
    expect(card(page, "web")).to_contain_text("Cannot be told from zero")


@pytest.mark.parametrize(("width", "scheme"), [(1280, "light"), (360, "dark")])
@pytest.mark.slow
def test_a_merge_of_two_shows_its_overlap_and_fits_the_screen(served, page, width, scheme):
    page.set_viewport_size({"width": width, "height": 800})
    page.emulate_media(color_scheme=scheme)
    parts = {"union": 9000, "intersection": 1000, "only_a": 8000, "only_b": 0, "symmetric_difference": 8000}
    served[0].take([record("reach", quantity, value) for quantity, value in parts.items()], "live")
    picture = card(page, "reach").get_by_role("img", name="Only in web: 8,000, In both: 1,000, Only in app: 0")
    large, small = (picture.locator(f".{name}").bounding_box() for name in ("only_a", "only_b"))
    assert large["width"] / small["width"] == pytest.approx(3, rel=0.02)
    assert small["x"] + small["width"] <= large["x"] + large["width"] + 1
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    background = page.evaluate("getComputedStyle(document.body).backgroundColor")
    assert (int(re.findall(r"\d+", background)[0]) < 100) == (scheme == "dark")


@pytest.mark.slow
def test_the_page_says_when_data_is_stale_saturated_or_kafka_is_away(served, page):
    served[0].take([record(hours_ago=9), record("app", saturated=True), b"junk"], "away")
    expect(page.get_by_role("alert")).to_contain_text("Kafka is away")
    expect(card(page, "web")).to_contain_text("Stale")
    expect(card(page, "app")).to_contain_text("too full or too noisy")
    expect(page.locator("footer")).to_contain_text("could not be shown: 1")


@pytest.mark.slow
def test_names_stay_text_in_the_page_the_csv_and_the_labels(served, page):
    history, url = served
    history.take([record(HOSTILE, "<a href='/x'>%{y}</a>"), record(HOSTILE, "intersection")], "live")
    expect(page.locator("h2").last).to_have_text(HOSTILE)
    expect(page.locator(".card").last.locator(".main-svg").first).to_be_visible()
    expect(page.locator("main img, .chart a, .figure a")).to_have_count(0)
    assert {row["name"] for row in csv.DictReader(io.StringIO(get(f"{url}/estimates.csv")[1]))} == {f"'{HOSTILE}"}
    family = next(text_string_to_metric_families(get(f"{url}/metrics")[1]))
    assert {sample.labels["name"] for sample in family.samples} == {HOSTILE}


@pytest.mark.slow
def test_a_match_shows_its_overlap_and_the_share_of_ours_that_was_reached(served, page):
    values = {"distinct": 5000, "union": 202_500, "intersection": 2500, "only_a": 2500, "only_b": 197_500}
    served[0].take(
        [record("buyers", *pair, reach=500) for pair in (values | {"symmetric_difference": 2e5}).items()], "live"
    )
    expect(card(page, "buyers").locator(".reach")).to_have_text("50% of buyers is also in the release (40% to 60%).")
    expect(card(page, "buyers").locator(".overlap svg")).to_be_visible()
    expect(card(page, "buyers").locator(".parts .figure")).to_have_count(3)


@pytest.mark.parametrize("width", [1280, 360])
@pytest.mark.slow
def test_cohorts_show_new_and_returning_ids_and_a_triangle(served, page, width):
    page.set_viewport_size({"width": width, "height": 800})
    starts = {ago: json.loads(record(hours_ago=ago))["window_start"] for ago in (3, 2, 1)}
    sizes = {"distinct": 1500, "new": 1000, "returning": 500}
    values = [record("visits", *pair, reach=5, hours_ago=ago) for ago in starts for pair in sizes.items()]
    for first, ago, value in [(3, 2, 400), (3, 1, 250), (2, 1, 100)]:
        values.append(record("visits", "retained", value, 5, ago, cohort=starts[first]))
    served[0].take(values, "live")
    expect(card(page, "visits").locator(".triangle td")).to_have_text(["1,000", "40%", "25%", "1,000", "10%", "1,000"])
    expect(card(page, "visits").locator(".legendtext")).to_have_text(["Distinct ids", "New", "Returning"])
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert f'cohort="{starts[2]}"' in get(f"{served[1]}/metrics")[1]


def test_the_routes_give_the_records_and_every_metric_that_grafana_asks_for(served):
    history, url = served
    history.take([record(), record("app"), record(), record(value=7, hours_ago=0, is_final=False)], "live")
    assert json.loads(get(f"{url}/estimates.json?name=app")[1]) == [json.loads(record("app"))]
    assert len(json.loads(get(f"{url}/estimates.json?quantity=distinct")[1])) == 3
    metrics = get(f"{url}/metrics")[1]
    assert 'korsketch_estimate{name="web",quantity="distinct",state="running"} 7.0' in metrics
    grafana = (Path(__file__).parents[2] / "configs" / "grafana.json").read_text()
    assert set(re.findall(r"korsketch_\w+", grafana)) == set(re.findall(r"^korsketch_\w+", metrics, re.MULTILINE))
    with pytest.raises(urllib.error.HTTPError, match="403"):
        urllib.request.urlopen(urllib.request.Request(url, headers={"Host": "example.com"}))


GROUPS = [HOSTILE, "<b>%{y}</b>", *(f"g{n}" for n in range(998))]


@pytest.mark.parametrize("width", [1280, 360])
@pytest.mark.slow
def test_groups_are_ranked_on_one_card_and_stay_text_everywhere(served, page, width):
    history, url = served
    page.set_viewport_size({"width": width, "height": 800})
    values = [record("by", value=5000 - n, hours_ago=h, group=g) for h in (2, 1) for n, g in enumerate(GROUPS)]
    history.take(values[::-1], "live")
    rows, legend = card(page, "by").locator(".group"), card(page, "by").locator(".legendtext")
    expect(rows.locator(".name")).to_have_text(GROUPS)
    expect(rows.first).to_contain_text("4,600 to 5,400")
    expect(legend).to_have_count(3)
    rows.first.click()
    expect(legend).to_have_text(GROUPS[1:3])
    card(page, "by").get_by_role("searchbox").fill("G997")
    card(page, "by").locator(".group:visible").click()
    expect(legend).to_have_text([*GROUPS[1:3], "g997"])
    expect(page.locator("main img, main b")).to_have_count(0)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert [each["value"] for each in json.loads(get(f"{url}/estimates.json?group=g0")[1])] == [4998, 4998]
    assert f"'{HOSTILE}" in {row["group"] for row in csv.DictReader(io.StringIO(get(f"{url}/estimates.csv")[1]))}
    family = next(text_string_to_metric_families(get(f"{url}/metrics")[1]))
    assert {sample.labels["group"] for sample in family.samples} == set(GROUPS)


@pytest.mark.slow
def test_a_running_count_is_a_curve_through_its_local_day(served, page):
    midnight, ends = 1_774_738_800_000, 23  # of 2026-03-29 in Berlin, when the clocks go forward
    spans = [Span(midnight, midnight + ends * HOUR, midnight + n * HOUR) for n in range(1, 13)]
    numbers = [{"value": 9 * n, "low": 8 * n, "high": 10 * n, "confidence": 0.95, "epsilon": 1} for n in range(1, 13)]
    figures = [Figure(name="day", quantity="distinct", **s.fields(), **n) for s, n in zip(spans, numbers, strict=True)]
    served[0].take(map(msgspec.json.encode, figures), "live")
    expect(card(page, "<Shoppers>")).to_contain_text("1d window · 2026-03-29 00:00 to 13:00 Europe/Berlin")
    expect(card(page, "<Shoppers>").locator(".curve .points path")).to_have_count(12)
    heights = [point.bounding_box()["y"] for point in card(page, "<Shoppers>").locator(".curve .points path").all()]
    assert heights == sorted(set(heights), reverse=True)


@pytest.mark.slow
def test_a_running_merge_draws_its_union_and_overlap_with_their_bands(served, page):
    start, figures = now() // HOUR * HOUR, []
    for n in range(1, 6):
        for quantity, value in {"union": 900 * n, "intersection": 300 * n, "only_a": 300, "only_b": 300}.items():
            numbers = {"value": value, "low": value - 99, "high": value + 99, "confidence": 0.95, "epsilon": 2}
            times = Span(start, start + HOUR, start + n * HOUR // 6).fields()
            figures.append(Figure(name="reach", quantity=quantity, **times, **numbers))
    served[0].take(map(msgspec.json.encode, figures), "live")
    expect(card(page, "reach").locator(".curve .legendtext")).to_have_text(["In either", "In both"])
    expect(card(page, "reach").locator(".curve .js-fill")).to_have_count(2)
    expect(card(page, "reach").locator(".curve .points path")).to_have_count(10)


@pytest.mark.slow
def test_a_match_by_group_ranks_what_each_group_shares(served, page):
    sizes = {"north": (9000, 900), "south": (4000, 2000)}
    quantities = "distinct", "intersection"
    values = [record("by", *pair, group=g) for g in sizes for pair in zip(quantities, sizes[g], strict=True)]
    served[0].take(values, "live")
    expect(card(page, "by").locator(".group .name")).to_have_text(["south50% of 4,000", "north10% of 9,000"])
    expect(card(page, "by")).to_contain_text("In both in each group")


@pytest.mark.parametrize("groups", [[{}], [{"group": name, "groups_per_id": 1} for name in ("a", HOSTILE)]])
@pytest.mark.slow
def test_frequency_is_drawn_as_bars_and_a_bound_is_explained(served, page, groups):
    page.set_viewport_size({"width": 360, "height": 800})
    for group in groups:
        bars = [record("often", "at_least", 9000 / k, 9, times=k, **group) for k in range(12, 0, -1)]
        served[0].take([*bars, record("often", value=9000, **group), record("often", "total", **group)], "live")
    bars = card(page, "often").locator(".frequency .bars .point")
    expect(bars).to_have_count(12 * len(groups))
    heights = [bar.bounding_box()["height"] for bar in bars.all()[:12]]
    assert heights == sorted(set(heights), reverse=True)
    expect(card(page, "often")).to_contain_text("counts in at most one group" if groups[0] else "Times in all")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    family = next(text_string_to_metric_families(get(f"{served[1]}/metrics")[1]))
    assert sum("times" in sample.labels for sample in family.samples) == 12 * len(groups)
    assert "times" in get(f"{served[1]}/estimates.csv")[1].splitlines()[0]


@pytest.mark.slow
def test_no_quantity_is_dropped_in_silence(served, page):
    served[0].take([record("many", f"q{n}") for n in range(30)], "live")
    expect(card(page, "many").locator(".figure")).to_have_count(24)
    expect(card(page, "many")).to_contain_text("6 more figures are in the CSV")


def test_final_figures_outlast_running_ones_and_groups_share_the_memory(monkeypatch):
    history = History(CONFIG)
    history.take([record(hours_ago=n, is_final=final) for n in range(400, 0, -1) for final in (False, True)], "live")
    assert sum(span.as_of == span.window_end for span, _ in history.snapshots()["web"]) == 400
    monkeypatch.setattr("stream_app.dashboard.history.MAX_FIGURES", 3600)
    history.take([record("by", hours_ago=n, group=group) for n in range(9, 0, -1) for group in GROUPS], "live")
    kept = history.snapshots()
    assert [len(figures) for _, figures in kept["by"]] == [1000] * 3 and len(kept["web"]) >= MAX_SNAPSHOTS


def test_memory_is_bounded_in_snapshots_and_in_names():
    history = History(CONFIG)
    history.take([record(hours_ago=n) for n in range(600)] + [record(f"n{n}") for n in range(99)], "live")
    kept = history.snapshots()
    assert len(kept) == 4 + MAX_OTHER_NAMES and len(kept["web"]) == MAX_SNAPSHOTS
    assert kept["web"][-1][0].window_start > now() - HOUR


@pytest.mark.parametrize(
    ("value", "reach", "expected"),
    [
        (301_234, 19_000, ("301,000", "282,000", "321,000")),
        (12.4, 1.2, ("12", "11", "14")),
        (30, 900, ("0", "0", "1,000")),
    ],
)
def test_figures_are_rounded_to_what_their_interval_supports(value, reach, expected):
    assert rounded(msgspec.json.decode(record(value=value, reach=reach), type=Figure)) == expected
