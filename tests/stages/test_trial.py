"""What `check` says of recent events."""

import base64
import uuid

import pytest
from msgspec.structs import replace

from stream_app.inputs.events.record import Record
from stream_app.inputs.events.schemas import Schemas
from stream_app.stages.agreements.history import StreamHistory
from stream_app.stages.agreements.life import life_of
from stream_app.stages.agreements.registration import register
from stream_app.stages.trial.report import report
from stream_app.stages.trial.sample import Sample
from stream_app.windows.times import LAST_TIME
from tests.helpers import MINUTE, T0, make_config
from tests.inputs.events.reading import record

NOW, HOUR = T0 + 30 * MINUTE, 60 * MINUTE
START = {"start": "2025-12-01T00:00:00Z"}
KEY = {"id": None, "id_from": "key"}
BY = {"publish": "count", "by": "country", "groups": ["DE", "UK"]}


def a_uuid(n):
    return str(uuid.uuid5(uuid.NAMESPACE_OID, str(n)))


def lines(make, sent=NOW - MINUTE, deployed=T0 - 99 * HOUR, count=100, **keys):
    """`make` gives a value, a key, or a whole record. `sent` may depend on its number."""
    config, records = make_config(**keys), []
    for n, each in enumerate(map(make, range(count))):
        each = each if isinstance(each, Record) else record(key=each) if isinstance(each, bytes) else record(each)
        records.append(replace(each, offset=n, timestamp=sent(n) if callable(sent) else sent))
    stream = config.streams["web"]
    history = StreamHistory(register(stream, NOW), deployed)
    return report(config, stream, "events", life_of(history, stream), Sample(stream, records, Schemas()), NOW, count)


def warnings(*args, **keys):
    return [line for line in lines(*args, **keys) if line.startswith("warning: streams.web: ")]


def test_it_names_a_listed_value_that_no_event_has_unless_that_is_an_id():
    found = lines(lambda n: {"user": n, "type": "page"}, where={"type": ["page", "pign"]}, where_not={"user": [-1, -2]})
    assert [line for line in found if "which no" in line] == ["where.type lists 'pign', which no recent event has"]


def test_it_offers_the_ids_field_in_another_case():
    assert "did you mean 'User'?" in warnings(lambda n: {"User": n})[0]


def test_it_warns_if_many_ids_are_past_the_bound():
    keys = BY | {"kind": "exact", "groups_per_id": 1}
    assert "groups will read low" in warnings(lambda n: {"user": n // 2, "country": BY["groups"][n % 2]}, **keys)[0]
    assert not warnings(lambda n: {"user": n, "country": BY["groups"][n % 2]}, **keys)


def test_it_gives_the_share_of_each_outcome_the_commonest_reason_and_the_shape():
    def make(n):
        time = T0 - HOUR if n < 3 else T0 + 5 * HOUR if n < 7 else T0 - 1000 * HOUR if n < 12 else T0
        return {"user": None if n in (20, 21) else a_uuid(n).upper(), "t": time, "bot": n >= 80}

    assert lines(make, time="t", where_not={"bot": True}, normalize=["lower"], **START)[:4] == [
        "100 recent events of events: 66% counted, 20% filtered, 2% rejected, 5% outside, 3% late, 4% future",
        "where_not.bot lets through 80% of the events and 80% of the ids; it does not match 'false' (80%)",
        "commonest reason for rejection: the id is missing, null or empty; check the stream's id",
        "ids: 36 characters, UUID, upper case; counted as 36 characters, UUID, lower case",
    ]


@pytest.mark.parametrize(
    ("make", "keys", "says", "cure"),
    [
        (lambda n: {"user" if n % 2 else "guest": n}, {}, "50% of the events that", {"id": ["user", "guest"]}),
        (lambda n: n.to_bytes(8), KEY, 'id_type = "integer"', {"id_type": "integer"}),
        (lambda n: uuid.UUID(a_uuid(n)).bytes, KEY, 'id_type = "uuid"', {"id_type": "uuid"}),
        (lambda n: b'"secret%d"' % n, KEY, 'key_format = "json"', {"key_format": "json"}),
        (lambda n: b'\0\0\0\0\1"secret%d"' % n, KEY, "set key_format", {"key_format": "json"}),
        (lambda n: b"%d" % (1000 + n), KEY | {"id_type": "integer"}, "remove id_type", {"id_type": None}),
        (lambda n: {"user": f'{{"id":{n}}}'}, {}, "name a field within it", {"id": "user.id"}),
        (lambda n: {"user": base64.b64encode(n.to_bytes(2)).decode()}, {}, '"decimal"', {"id_type": "decimal"}),
        (lambda n: {"user": a_uuid(n).upper() if n % 2 else a_uuid(n)}, {}, "mixed case", {"normalize": ["lower"]}),
        (lambda n: {"user": a_uuid(n).replace("-", "", 4 * (n % 2))}, {}, 'id_type = "uuid"', {"id_type": "uuid"}),
        (
            lambda n: {"user": n % 5 or "undefined", "b": n},
            {},
            "null_ids",
            {"null_ids": ["undefined"], "id": ["user", "b"]},
        ),
        (
            lambda n: {"user": n, "t": T0 // 1000},
            {"time": "t", "time_unit": "ms"},
            "1970; correct time_unit",
            {"time_unit": None},
        ),
        (
            lambda n: {"user": n, "t": T0},
            {"time": "t", "time_unit": "s"},
            "future; correct time_unit",
            {"time_unit": "ms"},
        ),
        (
            lambda n: {"user": n, "t": "2026-01-01 09:00"},
            {"time": "t", "timezone": "UTC"},
            "timezone",
            {"timezone": "Asia/Tokyo"},
        ),
        (lambda n: {"user": n, "t": T0 - HOUR}, {"time": "t"} | START, 'grace = "90m"', {"grace": "90m"}),
        (
            lambda n: {"user": n, "t": T0 - 9 * HOUR},
            {"time": "t"},
            "set start",
            START | {"end": "2026-01-01T00:00:00Z"},
        ),
        (
            lambda n: {"user": n, "a": 1, "b": "DE"},
            {"where": {"a": 1, "b": "FR"}},
            "where.b lets no",
            {"where": {"b": "DE"}},
        ),
        (lambda n: {"user": n, "a": n, "b": n}, {"where": {"a": 1, "b": 2}}, "at once", {"where": {"a": 1}}),
        (lambda n: {"user": n}, {"where_header": {"type": "page"}}, "where_header.type", {"where_header": None}),
        (
            lambda n: {"user": n, "is_bot": False},
            {"where_not": {"isBot": True}},
            "mean 'is_bot'?",
            {"where_not": {"is_bot": True}},
        ),
        (
            lambda n: {"user": n, "a": {"bot": 0}},
            {"where_not": {"bot": True}},
            "mean 'a.bot'?",
            {"where_not": {"a.bot": True}},
        ),
        (
            lambda n: record({"user": n}, event_type=b"a"),
            {"where_header": {"eventtype": "a"}},
            "mean 'event_type'?",
            {"where_header": {"event_type": "a"}},
        ),
        (lambda n: {"user": n, "country": "DE"}, BY | {"by": "contry"}, "mean 'country'?", {"by": "country"}),
        (
            lambda n: {"user": n, "country": ["DE", "GB"][n % 2]},
            BY,
            "'UK' gets nothing, while 'GB'",
            {"groups": ["DE", "GB"]},
        ),
        (lambda n: {"user": n, "country": ["DE", "uk"][n % 2]}, BY, "such as 'uk', differ", {"ignore_case": True}),
        (
            lambda n: {"user": n, "os": ["iOS", "ios"][n < 3]},
            {"where": {"os": "iOS"}},
            "only in case",
            {"ignore_case": True},
        ),
        (
            lambda n: {"user": n, "os": ["BOT", "x"][n % 2]},
            {"where_not": {"os": "bot"}},
            "only in case",
            {"ignore_case": True},
        ),
        (lambda n: record(b"x" if n % 9 else None, b"%d" % n), KEY, "are tombstones", {"tombstones": "skip"}),
        (lambda n: record(None, b"%d" % n), KEY, "are tombstones", {"tombstones": "count"}),
        (
            lambda n: {"user": n, "t": NOW - MINUTE - n + HOUR},
            {"time": "t"},
            "lie 1h after",
            {"timezone": "Europe/Paris", "wall_clock": True},
        ),
        (
            lambda n: {"user": n, "t": NOW - MINUTE - n - 5 * HOUR},
            {"time": "t"} | START,
            "lie 5h before",
            {"timezone": "America/New_York", "wall_clock": True},
        ),
        (lambda n: {"user": [n, True], "b": n}, {"id": "user[]"}, "lose one of their ids", {"id": "b"}),
        (lambda n: {"a": [], "b": [{"user": n}]}, {"events": "a[]"}, "check events", {"events": "b[]"}),
    ],
)
def test_what_looks_wrong_gets_one_warning_which_its_cure_ends(make, keys, says, cure):
    found = lines(make, **keys)
    (warning,) = (line for line in found if line.startswith("warning: streams.web: "))
    assert says in warning and "secret" not in str(found) and a_uuid(1) not in str(found).lower()
    assert "warning" not in str(cured := lines(make, **keys | cure)) and "% counted" in cured[0]


@pytest.mark.parametrize(
    "keys", [{"sent": T0 - 50 * HOUR}, {"start": "2027-01-01T00:00:00Z"}, START | {"end": "2025-12-02T00:00:00Z"}]
)
def test_events_from_before_a_stream_or_after_it_are_outside_and_no_fault(keys):
    assert lines(lambda n: {"user": n}, **keys) == [
        "100 recent events of events: 100% outside",
        "ids: 1 to 2 characters, digits",
    ]


def test_a_new_stream_is_told_to_set_start_for_history_that_was_loaded_and_then_gets_no_warning():
    def history(n):
        return {"user": n, "t": T0 - (n - 50) * HOUR // 100 * (n > 50) * 9}

    assert any("set start now" in line for line in lines(history, deployed=LAST_TIME, time="t"))
    assert lines(history, deployed=LAST_TIME, time="t", **START)[0].endswith("100% counted")
    assert "warning" in str(lines(history, time="t", **START))


def test_the_funnel_gives_each_step_in_events_and_ids_and_only_values_that_ten_ids_have():
    def make(n):
        country = "DE" if n < 20 else "UK" if n < 30 else "FR" if n < 45 else "secret"
        return {"user": min(n, 49), "type": "view" if n < 90 else "secret", "country": country}

    assert lines(make, where={"type": "view"}, **BY)[1:-1] == [
        "where.type lets through 90% of the events and 100% of the ids",
        "group 'DE' gets 20% of the events and 40% of the ids",
        "group 'UK' gets 10% of the events and 20% of the ids",
        "groups does not list 60% of the events and 40% of the ids: 'FR' (15%)",
    ]


def test_no_value_of_an_ids_field_is_shown_nor_a_name_that_few_ids_have():
    def make(n):
        return {"user": n, "users": [n, "secret"], "device": "secret", "seen": {f"secret{n}": 1}}

    streams = {"web": {"where": {"device": "a", "seen.secret": 1}}, "other": {"id": "device"}}
    assert "'secret" not in str(lines(make, streams=streams)).replace("seen.secret ", "")
    assert "secret" not in str(lines(make, id="users[]", where_not={"users": 7}))


def test_a_value_stays_text_on_the_terminal():
    assert "\x1b" not in "".join(lines(lambda n: {"user": n, "a": "\x1b[2J"}, where={"a": 1}))


def test_few_late_events_can_be_many_late_ids():
    def make(n):
        return {"user": 1000 + n if n < 30 else n % 70, "t": NOW - MINUTE - (n + 60) * MINUTE * (n < 30)}

    (warning,) = warnings(make, count=375, time="t", **START)
    assert "8% of the events" in warning and "30% of the ids" in warning and 'grace = "90m"' in warning
    assert not warnings(make, count=375, time="t", grace="90m", **START)


@pytest.mark.parametrize("deployed", [LAST_TIME, NOW])
@pytest.mark.parametrize(
    "time", [lambda n: T0 - 30 * HOUR + n * 14 * MINUTE, lambda n: T0 - HOUR + n, lambda _: "2025-12-31"]
)
def test_a_backfill_of_one_day_is_not_late(time, deployed):
    found = lines(lambda n: {"user": n, "t": time(n)}, deployed=deployed, time="t", timezone="UTC", **START)
    assert found[0].endswith("100% counted") and all("count as empty" in line for line in found if "warning" in line)


def test_live_events_that_all_lag_are_late_for_a_new_stream_too():
    def sent(n):
        return NOW - n * 1000

    (warning,) = warnings(lambda n: {"user": n, "t": sent(n) - 100 * MINUTE}, sent, LAST_TIME, time="t", **START)
    assert "100% of the ids are late" in warning


def test_a_narrow_filter_and_a_change_streams_tombstones_get_no_warning():
    assert not warnings(lambda n: {"user": n, "type": "view" if n % 20 else "buy"}, where={"type": "buy"})
    found = lines(lambda n: record({"after": {"id": n}} if n % 4 else None, b"%d" % n), id="after.id")
    assert found[0].endswith("75% counted, 25% filtered") and "warning" not in str(found)


def test_a_backfill_whose_topic_ends_too_soon_is_told():
    def found(end):
        keys = {"time": "t", "start": "2025-12-31T00:00:00Z", "end": end, "deployed": LAST_TIME}
        return warnings(lambda n: {"user": n, "t": T0 - 24 * HOUR + n * MINUTE}, **keys)

    assert "all from 2025-12-31T02:00:00Z on would count as empty" in found("2025-12-31T05:00:00Z")[0]
    assert not found("2025-12-31T02:00:00Z")
