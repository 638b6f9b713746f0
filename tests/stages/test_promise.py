"""One limit over every stream that a prefix has had."""

import random
import re
from fractions import Fraction

import pytest

from korsketch import KorsketchError
from korsketch.internal import Loss
from stream_app.stages.agreements.exposure import ENDLESS, Exposure, Run
from stream_app.stages.agreements.life import lives
from stream_app.stages.agreements.promise import Account, check_promise, rounded_up, spent
from stream_app.stages.agreements.registration import planned
from stream_app.stages.startup.journal import Journal
from stream_app.stages.startup.registrar import Registrar
from stream_app.stages.startup.removal import remove
from stream_app.windows.schedule import Windows
from stream_app.windows.times import DAY, HOUR, Length, rfc3339
from tests.helpers import T0, command, config_text, make_config
from tests.stages.site import Site

DAILY = {"publish": "count", "kind": "exact", "window": "1d", "epsilon": 1}
YEAR = {"epsilon": 1, "delta": 1e-6, "period": "365d"}


def total(streams, span=365 * DAY, merges=None):
    config = make_config(streams, merges, **DAILY)
    return Account(lives(config, planned(config, {}, T0)), span).total()


def refusal(streams, privacy, merges=None):
    try:
        config = make_config(streams, merges, privacy, **DAILY)
        check_promise(config, planned(config, {}, T0))
    except KorsketchError as error:
        return str(error)
    return None


def touched(schedule, windows, cohorts, start, span):
    """By the definition."""
    some = [n for n in range(windows) if schedule.window(n)[0] < start + span and schedule.window(n)[1] > start]
    return len(some) + (min(cohorts + 1, windows - 1 - some[-1]) if some and cohorts else 0)


@pytest.mark.parametrize("seed", range(30))
def test_the_worst_span_is_that_which_trying_every_one_finds(seed):
    pick, runs, schedules = random.Random(seed), [], []
    span, costs = pick.randint(1, 40), [Loss(Fraction(pick.randint(1, 9))) for _ in range(3)]
    for _ in costs:
        step, steps = pick.randint(1, 9), pick.choice([1, 1, 3])
        shape = Windows(Length(step * steps), Length(step), steps > 1, None, T0 + pick.randint(0, 60))
        windows, cohorts = pick.randint(0, 12), pick.choice([0, 2]) * (steps == 1)
        runs.append(Run.of(shape, shape.start, windows, cohorts, span))
        schedules.append((shape.schedule(T0), windows, cohorts))
    truth = max(
        sum(cost.rates * touched(*each, start, span) for cost, each in zip(costs, schedules, strict=True))
        for start in range(T0 - 50, T0 + 220)
    )
    assert Exposure(runs, span).worst(costs)[0].rates == truth


@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin", "Australia/Lord_Howe"])
@pytest.mark.parametrize("keys", [{}, {"window": "1mo"}, {"window": "3mo", "slide": "1mo"}, {"window": "7d"}])
@pytest.mark.parametrize("days", [1, 30, 365])
def test_a_calendars_windows_are_never_too_few_and_at_most_one_too_many(zone, keys, days):
    stream = make_config({"web": DAILY | keys | {"calendar": zone}}).streams["web"]
    schedule, span = stream.schedule(T0), days * DAY
    ends = [schedule.window(n)[1] for n in range(3, 60 if "mo" in keys.get("window", "") else 800)]
    steps = stream.windows.window.ms // stream.windows.step.ms
    truth = max(schedule.number(end - 1 + span) - schedule.number(end) + steps for end in ends)
    run = Run.of(stream.windows, schedule.origin, ENDLESS, 0, span)
    assert truth <= Exposure([run], span).worst([Loss(Fraction(1))])[0].rates <= truth + 1


def test_a_year_touches_366_days_13_months_and_each_window_of_a_rolling_stream():
    streams = {
        "day": {},
        "month": {"window": "1mo", "calendar": "Europe/Berlin"},
        "mau": {"window": "28d", "slide": "1d"},
    }
    streams |= {"cohorts": {"cohorts": 4}, "twin": {}}
    parts = total(streams, merges={"both": {"streams": ["day", "twin"], "epsilon": 1}}).parts
    windows = {"day": 366, "twin": 366, "both": 366, "month": 13, "mau": 393, "cohorts": 371}
    assert {name: count for name, (count, _) in parts.items()} == windows


def test_streams_that_follow_each_other_share_a_period_but_not_all_time():
    streams = {"old": {"start": "2026-01-01", "end": "2027-01-01"}, "new": {"start": "2027-01-01", "budget": 500}}
    assert (total(streams).loss.rates, total(streams, None).loss.rates) == (366, 865)


def test_a_year_of_daily_counts_fits_in_one_epsilon():
    assert refusal({"dau": {"epsilon": 0.0111}}, YEAR) is None
    assert "could reveal epsilon 1.0" in refusal({"dau": {"epsilon": 0.0115}}, YEAR)
    assert refusal({"dau": {"epsilon": 0.1, "budget": 0.3}}, {"epsilon": 0.3}) is None


@pytest.mark.parametrize("privacy", [YEAR, YEAR | {"delta": None}, YEAR | {"epsilon": 40}])
def test_a_refusal_names_each_part_and_values_that_just_fit(privacy):
    streams = {"dau": {}, "wau": {"window": "7d", "epsilon": 2}, "running": {"snapshot_every": "1h", "epsilon": 0.5}}
    message = refusal(streams, privacy)
    assert re.search(r"dau [0-9.]+ in 366 windows", message) and "in 54 windows" in message and " ids)" in message
    fitting = {name: float(value) for name, value in re.findall(r"(\w+): epsilon = ([0-9.e-]+)", message)}
    for factor, fits in [(1, True), (1.05, False)]:
        lowered = {name: keys | {"epsilon": fitting[name] * factor} for name, keys in streams.items()}
        assert (refusal(lowered, privacy) is None) == fits


@pytest.mark.parametrize(
    ("keys", "privacy", "words"),
    [
        ({}, {"epsilon": 4}, "streams.web never ends"),
        ({}, YEAR | {"delta": 0.5}, "privacy.delta: 0.5 would allow"),
        ({}, YEAR | {"delta": "small"}, "privacy.delta"),
        ({}, YEAR | {"period": "a year"}, "privacy.period: 'a year' is no duration"),
        ({}, YEAR | {"period": 365}, "is no duration"),
        ({}, {"period": "1d"}, "privacy.epsilon: is missing"),
        ({"by": "page", "delta": 1e-9, "groups_per_id": 1}, YEAR | {"delta": None}, "streams.web discovers groups"),
        ({"by": "page", "delta": 1e-8, "groups_per_id": 1, "epsilon": 0.001}, YEAR, "may take only half of 1e-06"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(keys, privacy, words):
    assert words in refusal({"web": keys}, privacy)


def test_a_copy_under_a_new_name_spends_the_same_limit_until_the_first_is_removed():
    site, keys = Site(), {"publish": "count", "epsilon": 1, "privacy": {"epsilon": 5}}
    site.run(site.start(0, {"web": {"budget": 4}}, **keys), 121)
    with pytest.raises(KorsketchError, match=r"streams\.web, which this file lacks, never ends.*korsketch remove"):
        site.start(125, {"copy": {"budget": 4}}, **keys)
    remove(site.log, site.config, ["web"])
    with pytest.raises(KorsketchError, match=r"could reveal epsilon 6 .* copy: epsilon = 0\.7"):
        site.start(125, {"copy": {"budget": 4}}, **keys)
    site.run(site.start(125, {"copy": {"budget": 3}}, **keys), 1000)
    (journal := Journal(site.log, site.config)).read()
    assert spent(site.config, lives(site.config, journal.histories)) == (5, 0) and len(site.figures) == 5


def test_of_two_workers_that_add_streams_at_once_both_cannot_pass():
    site, keys = Site(), {"publish": "count", "epsilon": 1, "privacy": {"epsilon": 3, "period": "1h"}}
    first, second = (Registrar(site.log, site.configure({name: {}}, **keys)) for name in "ab")
    append = site.log.append

    def append_after_the_other(records):
        site.log.append = append
        first.deploy()
        append(records)

    site.log.append = append_after_the_other
    with pytest.raises(KorsketchError, match="could reveal epsilon 4"):
        second.deploy()


def test_totals_are_rounded_up():
    assert [rounded_up(each) for each in (0.3, 1.0001, 792.2, 17887.1, 0.011201)] == [
        "0.3",
        "1.01",
        "793",
        "17,888",
        "0.0113",
    ]


def test_check_begins_with_its_warnings_says_what_streams_share_once_and_ends_with_the_totals(tmp_path):
    streams = {f"s{n}": {"start": rfc3339(T0 + 24 * HOUR)} for n in range(9)} | {"devices": {"id": "device"}}
    (path := tmp_path / "config.toml").write_text(config_text(streams, **DAILY))
    lines = command("check", path, "--offline").stdout.splitlines()
    assert lines[0].startswith("warning: streams.devices: it takes its ids from another field") and len(lines) < 40
    assert re.search("at most epsilon 20 of .* one day, and at most epsilon 3,660 .* one year", lines[-1])
    path.write_text(config_text(streams, None, YEAR, **DAILY))
    refused = command("check", path, "--offline")
    assert refused.returncode == 1 and "These would fit" in refused.stderr
