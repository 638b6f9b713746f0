"""`check CONFIG FILE…`, and the same warnings from `batch`."""

import base64
import hashlib
import json

import pytest

from tests.helpers import command, config_text

KEYS = {"time": "t", "window": "1d", "start": "2026-01-01", "end": "2026-01-02", "publish": "count", "kind": "exact"}


def digest(number):
    return hashlib.sha256(b"%d" % number)


def files(folder, make, count=200, **keys):
    rows = ({"user": f"u{n}", "t": "2026-01-01T10:00:00Z"} | make(n) for n in range(count))
    (folder / "rows.jsonl").write_text("\n".join(map(json.dumps, rows)))
    (folder / "my.toml").write_text(config_text(**KEYS | keys).split("\n", 2)[2])  # no [kafka]
    return folder / "my.toml", folder / "rows.jsonl"


def warnings(text):
    return [line for line in text.splitlines() if line.startswith("warning:")]


@pytest.mark.parametrize(
    ("make", "keys", "words"),
    [
        (lambda n: {"user": (str.upper, str)[n % 2](digest(n // 2).hexdigest())}, {}, "mixed case"),
        (lambda n: {"os": ("iOS", "ios")[n % 2]}, {"where": {"os": "ios"}}, "only in case"),
        (lambda n: {"ctx": {"bot": "yes"}}, {"where_not": {"ctx.boot": "yes"}}, "did you mean 'ctx.bot'"),
        (lambda n: {}, {"start": "2025-12-30"}, "all before 2026-01-01T00:00:00Z would count as empty"),
        (lambda n: {}, {"end": "2026-01-05"}, "all from 2026-01-02T00:00:00Z on would count as empty"),
        (lambda n: {"url": "http://localhost/"}, {"where_not": {"url": "*localhost*"}}, "looks like a pattern"),
        (lambda n: {"env": ("prod", "test", "", None)[n % 4]}, {"where_not": {"env": "test"}}, "blank in 50%"),
        (lambda n: {"user": base64.b64encode(digest(n).digest()).decode()}, {"normalize": ["sha256"]}, "in base64"),
        (lambda n: {} if n else {"t": "soon"}, {}, "1 rows are rejected, such as line 1 of"),
    ],
)
def test_both_warn_alike_and_strict_stops_before_the_noise(tmp_path, make, keys, words):
    paths = files(tmp_path, make, **keys)
    checked, strict = command("check", *paths), command("batch", "--strict", *paths)
    assert checked.returncode == 0 and any(words in line for line in warnings(checked.stdout)), checked.stdout
    assert (strict.returncode, strict.stdout, warnings(strict.stderr)) == (1, "", warnings(checked.stdout))


def test_good_files_pass_strict_though_a_sample_misses_the_wanted_rows(tmp_path):
    def make(n):
        return {"plan": "pro"} if n == 77_777 else {"user": None} if n % 50 == 0 else {}

    config, rows = files(tmp_path, make, 100_000, where={"plan": "pro"})
    for name in ("check", "batch"):
        result = command(name, config, "--strict", rows)
        assert result.returncode == 0, result.stdout + result.stderr


def test_a_stream_for_kafka_can_be_tried_on_an_export(tmp_path):
    result = command("check", "--strict", *files(tmp_path, lambda n: {}, start=None, end=None))
    assert result.returncode == 0 and "200 sampled rows of events: 100% counted" in result.stdout, result.stdout
