import json
import random
from collections import Counter
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from korsketch import KorsketchError
from stream_app.records.sketches import read_span
from stream_app.windows.times import DAY, HOUR
from tests.helpers import T0, command, config_text, make_config
from tests.outputs.running import DAYS, estimates
from tests.stages.site import Site

FREQUENCY = {"publish": "count", "kind": "exact", "frequency": 4, "frequency_per": "1d", "window": "7d"}
ORDERS = {"frequency_per": None, "frequency_of": "order"}
GROUPS = {"by": "in", "groups": ["0", "1"]}
# The clocks go forward on 29 March, and back on 25 October.
SPRING = {"calendar": "Europe/Berlin", "start": "2026-03-23", "end": "2026-04-06"}
AUTUMN = {"calendar": "Europe/Berlin", "start": "2026-10-19", "end": "2026-11-02"}
UTC = {"start": "2026-03-23", "end": "2026-04-06"}


def local(row):
    return datetime.fromtimestamp(row["t"] / 1000, ZoneInfo("Europe/Berlin"))


def day(row):
    return local(row).date()


@pytest.mark.parametrize(
    ("keys", "time_of"),
    [
        (UTC, lambda row: row["t"] // DAY),
        (SPRING, day),
        (AUTUMN | GROUPS, day),
        (SPRING | GROUPS | {"snapshot_every": "1d"}, day),
        (AUTUMN | {"slide": "1d"}, day),
        (AUTUMN | {"window": "1d", "frequency_per": "1h"}, lambda row: row["t"] // HOUR),
        (SPRING | {"window": "2mo", "frequency_per": "1mo", "start": "2026-03-01"}, lambda row: local(row).month),
        (UTC | ORDERS, lambda row: row["order"]),
        (UTC | ORDERS | GROUPS | {"snapshot_every": "1d"}, lambda row: row["order"]),
        (UTC | ORDERS | {"slide": "1d"}, lambda row: row["order"]),
    ],
)
def test_the_figures_are_those_of_the_definition_with_every_event_sent_twice(keys, time_of):
    config, rng = make_config(**DAYS | FREQUENCY | keys, epsilon=1e6), random.Random(1)
    stream = config.streams["web"]
    times = (rng.randrange(stream.start, stream.end) for _ in range(1500))
    rows = [
        {"user": int(300 * rng.random() ** 2), "in": rng.randrange(2), "order": rng.randrange(9), "t": t} for t in times
    ]
    found = estimates(config, rng.sample(rows * 2, 3000))
    assert {each.get("times") for each in found} == {None, 1, 2, 3, 4}
    for figure in found:
        start, _, as_of = read_span(figure)
        some = (row for row in rows if start <= row["t"] < as_of and figure.get("group") in (None, str(row["in"])))
        counts = Counter(user for user, _ in {(row["user"], time_of(row)) for row in some}).values()
        at_least = sum(count >= figure.get("times", 1) for count in counts)
        assert figure["value"] == (
            sum(min(count, 4) for count in counts) if figure["quantity"] == "total" else at_least
        )


def test_a_late_event_keeps_the_period_of_its_own_time():
    site, keys = Site(), {"window": "1h", "snapshot_every": "30m", "frequency_per": "30m", "frequency": 2}
    ingest = site.start(0, {"web": FREQUENCY | keys})
    site.send(["again", "twice"], 5)
    site.run(ingest, 6, 31)
    site.send(["again"], 10, arrives=40)
    site.send(["twice"], 41)
    site.run(ingest, 42, 61)
    assert site.of("web") == {"00:30": [2, 0], "01:00": [2, 1]}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"frequency": 1}, "from 2 to 100"),
        ({"frequency": "7"}, "no quotes"),
        ({"frequency": None}, "frequency_per: is for frequency"),
        ({"kind": None}, "is for frequency; set"),
        ({"frequency_per": None}, "frequency_per: is missing"),
        ({"frequency_of": "order"}, "drop one"),
        ({"frequency_per": "2d"}, "divide the window"),
        ({"frequency_per": "8d"}, "must be from 1s"),
        ({"frequency_per": "1mo"}, "months need a zone"),
        ({"slide": "12h"}, "divide the slide"),
        ({"calendar": "UTC", "frequency_per": "7h"}, "divide a day"),
        ({"calendar": "UTC", "window": "1mo", "frequency_per": "31d"}, "divide the window"),
        ({"cohorts": 2}, "beside frequency"),
        ({"by": "in", "delta": 1e-9, "groups_per_id": 1}, "must be listed"),
        (GROUPS | {"groups_per_id": 1, "snapshot_every": "1d"}, "could leave a group"),
        ({"by": "in", "groups": list(range(1000)), "frequency": 11}, "groups × frequency"),
        ({"streams": {"a": {}, "b": {}}, "merges": {"m": {"streams": ["a", "b"], "epsilon": 1}}}, "does not merge"),
    ],
)
def test_settings_that_frequency_cannot_have_are_refused(keys, cause):
    with pytest.raises(KorsketchError, match=cause):
        make_config(**FREQUENCY | keys)


def test_batch_counts_a_columns_values_and_rejects_a_row_with_none(tmp_path):
    (tmp_path / "c.toml").write_text(config_text(**DAYS | FREQUENCY | ORDERS, end="2026-01-08"))
    rows = ["a,1", "a,1", "a,2", "b,1", "c,"]
    (tmp_path / "orders.csv").write_text("user,order,t\n" + "".join(f"{row},{T0}\n" for row in rows))
    result = command("batch", tmp_path / "c.toml", tmp_path / "orders.csv", "--json")
    found = [json.loads(line) for line in result.stdout.splitlines()]
    assert [each["value"] for each in found] == [2, 3, 2, 1, 0, 0] and "1 rejected" in result.stderr
