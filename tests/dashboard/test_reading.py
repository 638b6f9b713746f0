"""What the page must not show wrongly, and how it is read by touch, by keyboard and from its address."""

import json
import re
import urllib.error
import urllib.request
from pathlib import Path

import msgspec
import pytest
from playwright.sync_api import expect

from stream_app.dashboard.history import History
from stream_app.dashboard.notices import notice
from stream_app.records.estimates import Figure
from stream_app.records.sketches import Span
from stream_app.windows.times import DAY, HOUR, now
from tests.cluster.harness import get
from tests.dashboard.pages import CONFIG, card, record
from tests.helpers import T0, make_config


def daily(number, name="by", value=5000, reach=5, start=T0, quantity="distinct", **fields):
    times = Span(start + number * DAY, start + (number + 1) * DAY, start + (number + 1) * DAY).fields()
    numbers = {"value": value, "low": max(value - reach, 0), "high": value + reach, "confidence": 0.95, "epsilon": 1}
    return msgspec.json.encode(Figure(name=name, quantity=quantity, **times, **numbers, **fields))


def colours(page):
    pressed = card(page, "by").locator('.group[aria-pressed="true"]').all()
    return {each.get_attribute("title"): each.get_attribute("style") for each in pressed}


@pytest.mark.slow
def test_a_line_and_its_band_break_where_there_is_no_figure(served, page):
    served[0].take([daily(n, group="a") for n in (0, 1, 2, 11, 12, 20)], "live")
    expect(card(page, "by").locator(".history .points path")).to_have_count(6)
    assert card(page, "by").locator(".js-fill").get_attribute("d").count("M") == 3
    widths = [
        line.bounding_box()["width"]
        for line in card(page, "by").locator(".history .trace").nth(1).locator(".js-line").all()
    ]
    assert 0 < sum(widths) < card(page, "by").locator(".history").bounding_box()["width"] / 5


@pytest.mark.slow
def test_a_group_that_drops_out_stays_and_its_search_can_be_cleared(served, page):
    served[0].take([daily(0, group=f"g{n}", value=100 + n, delta=1e-6) for n in range(11)], "live")
    (search := card(page, "by").get_by_role("searchbox")).fill("g10")
    served[0].take([daily(1, group=f"g{n}", value=n, delta=1e-6) for n in range(10)], "live")
    expect(card(page, "by").locator(".group:visible")).to_contain_text("Its last figure is of 2026-01-01.")
    card(page, "by").locator(".group:visible").click()
    expect(card(page, "by").locator(".legendtext").last).to_have_text("g10")
    search.fill("nothing")
    expect(card(page, "by").get_by_text("No group matches")).to_be_visible()
    search.fill("g3")
    expect(card(page, "by").locator(".group:visible")).to_contain_text("Cannot be told from zero")
    expect(card(page, "by")).to_contain_text("δ is the most chance")


@pytest.mark.slow
def test_chosen_groups_keep_their_colours_and_can_be_cleared(served, page):
    served[0].take([daily(n, group=group, value=900 - k) for n in (0, 1) for k, group in enumerate("abcd")], "live")
    legend = card(page, "by").locator(".legendtext")
    expect(legend).to_have_text(["a", "b", "c"])
    before = colours(page)
    card(page, "by").get_by_title("a", exact=True).click()
    expect(legend).to_have_text(["b", "c"])
    assert colours(page) == {"b": before["b"], "c": before["c"]}
    card(page, "by").get_by_role("button", name="Clear the choice").click()
    expect(card(page, "by").get_by_text("Choose up to six")).to_be_visible()
    expect(card(page, "by").locator(".history")).to_be_hidden()
    card(page, "by").get_by_title("d", exact=True).press("Enter")
    expect(legend).to_have_text(["d"])


@pytest.mark.slow
def test_a_range_and_a_choice_are_in_the_address_and_survive_updates(served, page):
    served[0].take([daily(n, group=group) for n in range(30) for group in ("a", "b&c")], "live")
    page.goto(f"{served[1]}/?by.group=b%26c&by.from=2026-01-11#card-by")
    points = card(page, "by").locator(".history .points path")
    expect(points).to_have_count(20)
    expect(card(page, "by")).to_be_in_viewport()
    card(page, "by").get_by_label("to", exact=True).fill("2026-01-20")
    expect(points).to_have_count(10)
    served[0].take([daily(30, group="a")], "live")
    expect(card(page, "by")).to_contain_text("2026-01-31 UTC")
    box = card(page, "by").locator(".history .nsewdrag").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, middle := box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] - 1, middle, steps=5)
    page.mouse.up()
    expect(page).to_have_url(re.compile(r"by.group=b%26c&by.from=2026-01-15T.*by.to=2026-01-20.*#card-by"))
    page.reload()
    expect(points).to_have_count(5)
    card(page, "by").get_by_role("button", name="Whole history").click()
    expect(points).to_have_count(30)


@pytest.mark.slow
def test_a_title_a_local_day_and_a_download(served, page):
    served[0].take([daily(0, "day", start=T0 - HOUR), daily(0)], "live")
    expect(card(page, "<Shoppers>")).to_contain_text("1d window · 2026-01-01 Europe/Berlin")
    expect(card(page, "<Shoppers>")).not_to_contain_text("Distinct ids")
    with page.expect_download() as download:
        card(page, "<Shoppers>").get_by_role("link", name="Download").click()
    assert [line.split(",")[1] for line in download.value.path().read_text().splitlines()] == ["name", "day"]


@pytest.mark.slow
def test_all_can_be_read_on_a_small_phone(served, browser):
    page = browser.new_page(viewport={"width": 320, "height": 600}, has_touch=True, is_mobile=True)
    sizes = {"union": 99e6, "intersection": 33e6, "only_a": 33e6, "only_b": 33e6}
    values = [record("reach", quantity, value) for quantity, value in sizes.items()]
    for n in range(10):
        values += [daily(n, "kept", 12_345_678, quantity=quantity) for quantity in ("distinct", "new", "returning")]
        values += [daily(n, "kept", 700, quantity="retained", cohort=f"2026-01-0{k + 1}T00:00:00Z") for k in range(n)]
    served[0].take(values, "live")
    page.goto(served[1])
    expect(card(page, "kept")).to_contain_text("An id is new if")
    for value in page.locator(".value").all():
        assert (
            value.evaluate("n => { const r = new Range(); r.selectNodeContents(n); return r.getClientRects().length }")
            == 1
        )
    card(page, "kept").get_by_label("Show counts").press("Space")
    expect(card(page, "kept").locator(".triangle td").nth(1)).to_have_text("700 (695 to 705)")
    card(page, "kept").locator(".triangle").evaluate("node => node.scrollLeft = 600")
    assert 0 < card(page, "kept").locator(".triangle tbody th").first.bounding_box()["x"] < 40
    card(page, "kept").get_by_text("The charts as a table").press("Enter")
    expect(card(page, "kept").locator(".numbers td").first).to_have_text("12,345,678 (12,345,673 to 12,345,683)")
    assert page.evaluate("document.documentElement.scrollWidth") <= 320
    (chart := card(page, "reach").locator(".history")).scroll_into_view_if_needed()
    before, y, session = page.evaluate("scrollY"), chart.bounding_box()["y"] + 150, page.context.new_cdp_session(page)
    for kind, step in [("touchStart", 0), *(("touchMove", n) for n in range(10, 110, 10))]:
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": 200, "y": y - step}]})
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    for _ in range(100):
        page.wait_for_timeout(100 * (page.evaluate("scrollY") <= before))
    assert page.evaluate("scrollY") > before


@pytest.mark.slow
def test_a_cut_history_is_whole_snapshots_and_is_told(served, page, monkeypatch):
    monkeypatch.setattr("stream_app.dashboard.history.MAX_FIGURES", 100)
    values = [each for n in range(20) for each in (daily(n, "web"), *(daily(n, group=f"g{k}") for k in range(15)))]
    served[0].take(values[200:] + values, "live")
    kept = served[0].snapshots()
    assert [len(figures) for _, figures in kept["by"]] == [15] * 5 and len(kept["web"]) == 20
    expect(card(page, "by")).to_contain_text("lack what came before 2026-01-16.")
    expect(card(page, "web")).not_to_contain_text("is cut")
    for query, header in (("", "by=2026-01-16T00:00:00Z"), ("?name=web", None)):
        with urllib.request.urlopen(f"{served[1]}/estimates.csv{query}") as answer:
            assert answer.headers["Korsketch-History-Cut"] == header


def test_filters_may_be_repeated_and_an_unknown_one_is_refused(served):
    cohorts = [daily(5, quantity="retained", cohort=f"2026-01-0{n}T00:00:00Z") for n in (1, 2, 3)]
    served[0].take([*cohorts, daily(0, "web", quantity="at_least", times=2), daily(0, "app")], "live")
    queries = {"name=web&name=app": 2, "times=2": 1, "cohort=2026-01-01&cohort=2026-01-02T01:00:00%2B01:00": 2}
    assert {each: len(json.loads(get(f"{served[1]}/estimates.json?{each}")[1])) for each in queries} == queries
    for query in ("stream=web", "times=two", "cohort=soon"):
        with pytest.raises(urllib.error.HTTPError, match="400"):
            urllib.request.urlopen(f"{served[1]}/estimates.csv?{query}")


def test_a_card_without_a_fresh_figure_gives_the_true_reason():
    def said(latest=None, groupless=None, **keys):
        (history := History(config := make_config(**keys))).take([], "live")
        history.groupless = {"web": groupless} if groupless else {}
        return notice("web", config.streams_behind("web"), latest, history, now())

    hour, old = now() // HOUR * HOUR, Span(T0, T0 + HOUR, T0 + HOUR)
    discovers = {"publish": "count", "kind": "exact", "by": "x", "delta": 1e-6, "groups_per_id": 1}
    for latest in (None, old):
        words = said(latest, Span(hour - HOUR, hour, hour), **discovers)
        assert words.startswith("No group was large enough") and "worker" not in words
    assert said(start="2026-01-01", end="2026-01-02").startswith("It ended")
    assert said(old, start="2026-01-01", epsilon=1, budget=1) == "This was the last window."
    assert said(old).startswith("Stale") and CONFIG.titles == {"day": "<Shoppers>"}


def test_grafana_has_no_default_thresholds_and_tells_cohorts_apart():
    for panel in json.loads((Path(__file__).parents[2] / "configs" / "grafana.json").read_text())["panels"]:
        settings = panel["fieldConfig"]["defaults"]
        assert settings["color"]["mode"] == "fixed" or settings["thresholds"]["steps"][0]["color"] == "red"
        assert all(
            "cohort" in each["expr"] + each["legendFormat"] for each in panel["targets"] if "$quantity" in each["expr"]
        )
