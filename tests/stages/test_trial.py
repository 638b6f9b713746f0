"""What `check` says of recent events."""

import base64
import uuid

import pytest

from stream_app.inputs.events.batch import Batch, Decoder
from stream_app.inputs.events.local import LocalEvents
from stream_app.inputs.events.schemas import Schemas
from stream_app.stages.ingest.trial import Trial
from tests.helpers import MINUTE, T0, make_config
from tests.inputs.events.reading import record

NOW, HOUR = T0 + 30 * MINUTE, 60 * MINUTE
START = {"start": "2025-12-01T00:00:00Z"}
KEY = {"id": None, "id_from": "key"}


def a_uuid(n):
    return str(uuid.uuid5(uuid.NAMESPACE_OID, str(n)))


def lines(make, sent=NOW - MINUTE, is_new=False, **keys):
    stream, made = make_config(**keys).streams["web"], map(make, range(100))
    records = [record(key=each) if isinstance(each, bytes) else record(each) for each in made]
    events = LocalEvents([each._replace(timestamp=sent) for each in records])
    deployed = None if is_new else stream.schedule(NOW)
    trial = Trial(stream, "events", deployed, lambda s: Batch(events, Decoder([s], Schemas())), NOW)
    return trial.lines()


def test_it_gives_the_share_of_each_outcome_the_commonest_reason_and_the_shape():
    def make(n):
        time = T0 - HOUR if n < 3 else T0 + 5 * HOUR if n < 7 else T0 - 1000 * HOUR if n < 12 else T0
        return {"user": None if n in (20, 21) else a_uuid(n).upper(), "t": time, "bot": n >= 80}

    assert lines(make, time="t", where_not={"bot": True}, normalize=["lower"], **START) == [
        "100 recent events of events: 66% counted, 20% filtered, 2% rejected, 5% outside, 3% late, 4% future",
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
        (lambda n: {"user": n, "t": T0 - HOUR}, {"time": "t"} | START, "raise grace", {"grace": "45m"}),
        (
            lambda n: {"user": n, "t": T0 - 9 * HOUR},
            {"time": "t"},
            "set start",
            START | {"end": "2026-01-01T00:00:00Z"},
        ),
        (
            lambda n: {"user": n, "a": 1, "b": "DE"},
            {"where": {"a": 1, "b": "de"}},
            "where.b lets no",
            {"where": {"b": "DE"}},
        ),
        (lambda n: {"user": n, "a": n, "b": n}, {"where": {"a": 1, "b": 2}}, "at once", {"where": {"a": 1}}),
        (lambda n: {"user": n}, {"where_header": {"type": "page"}}, "where_header.type", {"where_header": None}),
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

    assert any("set start now" in line for line in lines(history, is_new=True, time="t"))
    assert lines(history, is_new=True, time="t", **START)[0].endswith("100% counted")
    assert "warning" in str(lines(history, time="t", **START))
