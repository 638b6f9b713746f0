import pytest

from korsketch import KorsketchError, Layout
from stream_app.config.load import load_config, parse_config
from stream_app.stages.agreements.registration import check_backfill, check_unchanged, planned, register
from stream_app.windows.times import DAY, HOUR
from tests.helpers import T0, config_text, make_config, toml
from tests.library.helpers import released

KAFKA = '[kafka]\nbootstrap = "127.0.0.1:9092"\n'


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"epsilon": None}, "streams.web.epsilon: is missing; add a line such as epsilon = 1.0"),
        ({"epsilon": 0}, "streams.web.epsilon: epsilon must be a number from"),
        ({"epsilon": "1"}, "streams.web.epsilon: epsilon must be a number from"),
        ({"epsilom": 1}, "streams.web.epsilom: unknown key; did you mean epsilon?"),
        ({"window": "1 hour"}, "streams.web.window: '1 hour' is no duration; write it like"),
        ({"window": 60}, "streams.web.window: 60 is no duration"),
        ({"window": "1500ms"}, "streams.web.window: must be a whole number of seconds"),
        ({"snapshot_every": "7m"}, "streams.web.snapshot_every: must divide the window of 1h"),
        ({"snapshot_every": "1s"}, "streams.web.snapshot_every: gives over 1,440 snapshots"),
        ({"start": "2026-01-01T00:00:00"}, "streams.web.start: must be a time with its UTC offset"),
        ({"start": "2026-01-02T00:00:00Z", "end": "2026-01-01T00:00:00Z"}, "streams.web.end: must be later"),
        ({"kind": "set"}, "streams.web.kind: the set kind is for files only"),
        ({"buckets": 2**20}, "streams.web.buckets: buckets × levels must be at most"),
        ({"id": "a..b"}, "streams.web.id: must be a field"),
        ({"id": None}, "streams.web.id: is missing"),
        ({"id_from": "key"}, "streams.web.id: has no use"),
        ({"time_unit": "ms"}, "streams.web.time_unit: describes a time field"),
        ({"time": "ts", "timezone": "Mars"}, "streams.web.timezone: is no known zone"),
        ({"where": {"a": []}}, "streams.web.where.a: must be text"),
        ({"topic": "korsketch.shards"}, "streams.web.topic: is one of the worker's own"),
        ({"topic": "a b"}, "streams.web.topic: must be a topic's name"),
        ({"weights": "absent.csv"}, "streams.web.weights: there is no file"),
        ({"budget": 0.5, "epsilon": 1}, "streams.web.budget: the budget must be a number from 1"),
        ({"normalize": ["upper"]}, "streams.web.normalize: each step of normalize must be one of"),
        ({"format": "avro"}, "streams.web.format: Avro needs a registry"),
    ],
)
def test_a_bad_key_gives_one_line_with_the_key_and_the_cure(keys, message):
    with pytest.raises(KorsketchError) as error:
        make_config(**keys)
    assert str(error.value).startswith(message) and "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "kafka.bootstrap: is missing"),
        ('[kafka]\nbootstrap = "localhost"', "kafka.bootstrap: 'localhost' is no address"),
        ("[kafka]\nbootstrap = “a:1”", "curly quotes"),
        ("a = " + "[" * 5000, "not valid TOML"),
        (KAFKA + 'password = "hunter2"', "kafka.password: unknown key; did you mean password_env"),
        (KAFKA + 'sasl_mechanism = "PLAIN"\nusername = "u"\npassword_env = "hunter2"', "is not set"),
        (KAFKA + "[stream.web]", "stream: unknown key; did you mean streams"),
        (KAFKA + '[streams]\ntopic = "t"', r"put it under \[streams.NAME\]"),
        (KAFKA + '[merges.m]\nstreams = ["a", "a"]', "merges.m.streams: must list 2 to 100 different"),
        (config_text({"a": {}, "b": {"seed": 7}}, {"m": ["a", "b"]}), r"a and b differ in seed \(0 and 7\)"),
        (config_text({"a": {}, "b": {"window": "2h"}}, {"m": ["a", "b"]}), "a and b differ in window"),
        (config_text({"a": {}, "b": {"start": "2026-01-01T00:30:00Z"}}, {"m": ["a", "b"]}), "do not line up"),
        (config_text({"a": {}}, {"a": ["b", "c"]}), "merges.a: a stream has this name"),
        (config_text({f"s{n}": {} for n in range(251)}), "has over 250 streams"),
        (config_text({f"s{n}": {} for n in range(1001)}), "has over 1,000 entries"),
    ],
    ids=lambda value: value[-25:],
)
def test_a_bad_file_is_refused_and_no_secret_is_quoted(text, message):
    with pytest.raises(KorsketchError, match=message) as error:
        parse_config(text)
    assert "hunter2" not in str(error.value)


@pytest.mark.parametrize("key", ["topic", "id", "time", "where", "window", "start", "seed", "normalize", "weights"])
@pytest.mark.parametrize("value", [True, 1.5, [[1]], {"a": {}}, "", "\0"])
def test_a_value_of_the_wrong_type_never_gives_a_traceback(key, value):
    if key in ("id", "time") and value == "\0":
        assert make_config(**{key: value}).streams  # an odd name, but JSON allows it
        return
    with pytest.raises(KorsketchError, match=f"streams.web.{key}"):
        make_config(**{key: value})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_the_file_means_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    text = config_text() + 'where = { city = "Köln" }\n'
    (tmp_path / "c.toml").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert load_config(str(tmp_path / "c.toml")).streams["web"].source == parse_config(text).streams["web"].source


def test_a_stream_takes_the_sketch_table_and_weights_beside_the_file(tmp_path):
    (tmp_path / "w.csv").write_text("ID;Weight\nAnn;0,5\n7;0.25\n")
    sketch = toml({"sketch": {"buckets": 512, "seed": 1, "normalize": ["lower"], "weights": "w.csv"}})
    (tmp_path / "c.toml").write_text(config_text(seed=2) + sketch)
    scheme = load_config(str(tmp_path / "c.toml")).streams["web"].scheme
    assert scheme.layout == Layout(buckets=512, seed=2)
    assert scheme.weights in released([], weights={"ann": 0.5, 7: 0.25}).to_json()


def test_a_budget_holds_a_whole_number_of_windows():
    stream = make_config(epsilon=0.1, budget=0.3).streams["web"]
    assert stream.last_snapshot(stream.schedule(T0 + 5)) == T0 + 3 * HOUR


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"epsilon": 2}, r"epsilon \(10000.0 and 2.0\)"),
        ({"buckets": 64}, "buckets"),
        ({"kind": "presampled"}, "kind"),
        ({"window": "2h"}, r"window \(1h and 2h\)"),
        ({"snapshot_every": "30m"}, "snapshot_every"),
        ({"start": "2025-01-01T00:00:00Z"}, r"start \(none and 2025"),
        ({"normalize": "trim"}, "normalize"),
        ({"topic": "other"}, "topic"),
    ],
)
def test_a_setting_that_could_release_a_window_again_cannot_change(change, named):
    first = register(make_config().streams["web"], T0)
    check_unchanged(make_config(grace="1m", id="other", budget=1e6).streams["web"], first)
    with pytest.raises(KorsketchError, match=f"{named}.*new name"):
        check_unchanged(make_config(**change).streams["web"], first)


def test_too_long_a_backfill_is_refused():
    config = make_config(window="1s", start="2026-01-01T00:00:00Z")
    streams, histories = list(config.streams.values()), planned(config, {}, T0)
    check_backfill(streams, histories, T0 + DAY)
    with pytest.raises(KorsketchError, match=r"streams\.web\.start: the backfill is 172,800"):
        check_backfill(streams, histories, T0 + 2 * DAY)
