"""A program written against the first release. It uses every public name, argument, flag, setting and route.

Never change it to suit the product. Run it in an empty folder, with the packages under test on the path.
"""

import csv
import io
import json
import os
import re
import subprocess
import sys
import urllib.request
from pathlib import Path

import numpy as np
import trustme

from korsketch import (
    Estimate,
    KorsketchError,
    Layout,
    OccupancySketch,
    Overlap,
    Plan,
    PresampledSketch,
    Release,
    SetSketch,
    overlap,
    plan,
    union,
)

KORSKETCH = [sys.executable, "-m", "stream_app"]
FIELDS = "version name quantity window_start window_end as_of value low high confidence epsilon saturated"
EVERY_SETTING = """
[kafka]
bootstrap = ["127.0.0.1:1", "127.0.0.1:2"]
prefix = "p"
sketches_topic = "joint"
replication = 3
session_timeout = "6s"
tls = true
sasl_mechanism = "SCRAM-SHA-512"
{access}
[schema_registry]
url = "https://127.0.0.1:1"
{access}
[sketch]
kind = "occupancy"
buckets = 512
levels = 20
seed = 7
normalize = ["trim", "lower", "nfkc"]
weights = "weights.csv"
[streams.a]
topic = "a"
format = "avro"
id_from = "value"
id = "items[].buyer"
time = "placed.at"
time_unit = "us"
timezone = "Europe/Berlin"
where = {{ geo.country = ["DE", "AT"], paid = true }}
window = "1w"
snapshot_every = "1d"
grace = "1h30m"
epsilon = 1.0
budget = 30
start = 2027-01-07T00:00:00Z
end = 2028-01-01
[streams.b]
topic = "b"
format = "json"
id_from = "header"
id = "uid"
window = "7d"
epsilon = 2
[streams.c]
topic = "c"
format = "text"
window = "1s"
epsilon = 1
kind = "presampled"
buckets = 64
levels = 4
seed = 1
normalize = "nfc"
weights = "weights.csv"
[streams.d]
topic = "d"
id_from = "key"
window = "1h"
epsilon = 1
[merges.m]
streams = ["a", "b", "theirs"]
"""
ACCESS = 'ca_file = "ca.pem"\ncert_file = "cert.pem"\nkey_file = "key.pem"\nusername = "u"\n'


def run(line, status=0, **options):
    result = subprocess.run([*KORSKETCH, *line.split()], capture_output=True, text=True, check=False, **options)
    assert result.returncode == status, (line, result.stderr)
    return result.stdout


def library():
    layout, options = Layout(buckets=32768, levels=20, seed=7), {"weights": {"x": 0.5}, "normalize": ["trim"]}
    assert (layout.buckets, layout.levels, layout.seed) == (32768, 20, 7) and Layout(32768, 20, 7) == layout
    for kind, make in {"presampled": PresampledSketch, "occupancy": OccupancySketch, "set": SetSketch}.items():
        ours, theirs = make(layout, **options), make(layout=layout, **options)
        ours.update(ids=range(20_000))
        theirs.update(np.arange(10_000, 30_000))
        a = ours.release(epsilon=5, snapshots=2, noise="tight")
        b = Release.from_json(text=theirs.release(12, noise="paper").to_json())
        assert (a.kind, a.layout, a.epsilon, a.bits.shape) == (kind, layout, 5, (20, 32768))
        assert 0 < a.flip_probability < 0.5
        found = overlap(a=a, b=b, confidence=0.9, method="likelihood", gamma=None)
        assert isinstance(found, Overlap) and found.union == union(releases=[a, b], confidence=0.9)
        parts = found.union, found.intersection, found.only_a, found.only_b, found.symmetric_difference
        assert np.allclose([part.value for part in parts], [30_000, 10_000, 10_000, 10_000, 20_000], atol=5000)
        one = a.estimate(confidence=0.99)
        assert one == Estimate(one.value, one.low, one.high, one.confidence, one.saturated)
        if kind != "occupancy":
            assert a.estimate(method="interval", gamma=0.5).high > 20_000
            assert union([a, b], method="interval", gamma=0.5).high > 30_000
    by_column = SetSketch()
    by_column.update(["ann", "bob"], weights=[0.5, 0.25])
    assert abs(by_column.release(1e5).estimate().value - 0.75) < 0.01
    try:
        by_column.release(1)
        raise AssertionError("released twice")
    except KorsketchError as error:
        assert isinstance(error, ValueError)
    found = plan(size=5000, epsilon=4, error=0.2, streams=2, snapshots=2, kind="occupancy", layout=layout)
    assert found == Plan(found.layout, found.epsilon, found.error, found.warnings) and found.error < 0.2


def commands():
    Path("weights.csv").write_text("id,weight\nann,0.5\n")
    Path("ids.csv").write_text("id,w\nann,0.5\nNA,1\nbob,1\n")
    run("sketch ids.csv --column id --epsilon 1000 -o a.json --kind set --weight-column w --null NA --verbatim")
    shape = "--kind occupancy --buckets 512 --levels 20 --seed 7 --normalize trim,lower --weights weights.csv"
    run(f"sketch ids.csv --column id --epsilon 1000 --output a.json --force --format csv --encoding cp1252 {shape}")
    run(f"sketch - --epsilon 1000 -o b.json --format list {shape}", input="bob\neve\n")
    records = [json.loads(line) for line in run("estimate a.json b.json --json").splitlines()]
    assert len(records) == 7 and all(" ".join(record) == FIELDS and record["version"] == 1 for record in records)
    assert run("estimate a.json") and run("estimate absent.json", 1) == run("estimate --bogus", 2) == ""
    run("plan --size 5,000 --epsilon 4 --error 20% --streams 2 --snapshots 2 --kind set --buckets 512 --levels 20")


def settings():
    authority = trustme.CA()
    client = authority.issue_cert("client")
    authority.cert_pem.write_to_path("ca.pem")
    client.cert_chain_pems[0].write_to_path("cert.pem")
    client.private_key_pem.write_to_path("key.pem")
    Path("secret").write_text("x")
    for secrets in (
        'password_env = "S"\nkey_password_env = "S"',
        'password_file = "secret"\nkey_password_file = "secret"',
    ):
        Path("all.toml").write_text(EVERY_SETTING.format(access=ACCESS + secrets))
        run("check all.toml --offline", env=os.environ | {"S": "x"})


def flags_of_services():
    """These need a broker to run, so here each line need only get past its flags, to the missing file."""
    for line in (
        "worker absent --role ingest --role snapshot --role merge --metrics-port 0 --metrics-host localhost",
        "worker absent --log-level debug",
        "tail absent --json",
        "dashboard absent --port 0 --host localhost",
        "send absent --topic t --config absent --format tsv --encoding utf-8 --null NA --verbatim",
        "send absent --topic t --bootstrap 127.0.0.1:1 --format jsonl",
        "sketch absent --epsilon 1 -o c.json --format parquet --column id",
    ):
        run(line, 1)
    assert all(flag in run("demo --help") for flag in ("--follow", "--port"))
    assert all(flag in run("broker --help") for flag in ("--port", "--dir")) and run("--version")


def routes(worker, dashboard):
    """Of a worker and a dashboard that have published the stream `exact`."""

    def get(url):
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=20) as response:
            return response.read().decode()

    assert get(f"{worker}/health") == "ok\n" and "<html" in get(dashboard)
    metrics = set(re.findall(r"^# TYPE korsketch_(\w+)", get(f"{worker}/metrics"), re.M))
    assert metrics >= {"events_total", "lag_offsets", "lost_offsets_total", "snapshot_age_seconds", "epsilon_spent"}
    assert metrics >= {"merges_waiting", "ignored_releases_total"}
    record = json.loads(get(f"{dashboard}/estimates.json?name=exact&quantity=distinct"))[0]
    assert " ".join(record) == FIELDS
    assert " ".join(next(csv.reader(io.StringIO(get(f"{dashboard}/estimates.csv?name=exact"))))) == FIELDS
    gauges = get(f"{dashboard}/metrics")
    for name in ("", "_low", "_high", "_epsilon", "_as_of_seconds"):
        assert f'korsketch_estimate{name}{{name="exact",quantity="distinct",state="final"}}' in gauges
    assert "korsketch_kafka_up 1" in gauges


if __name__ == "__main__":
    library()
    commands()
    settings()
    flags_of_services()
