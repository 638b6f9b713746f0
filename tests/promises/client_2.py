"""A program written against the second release. It uses every name, argument, flag and setting that it added.

Never change it to suit the product. Run it in an empty folder, with the packages under test on the path.
"""

import json
import os
import sys
from pathlib import Path

import openpyxl
from client import FIELDS, run

import korsketch
from korsketch import (
    Alliance,
    KorsketchError,
    Layout,
    OccupancySketch,
    PartnerKey,
    PresampledSketch,
    Release,
    Share,
    plan,
    union,
)

PARTNERS = ("ann", "bob", "eve")
NAMES = "Alliance Estimate KorsketchError Layout OccupancySketch Overlap PartnerKey Plan PresampledSketch Release"
NAMES += " SetSketch Share overlap plan union"
OAUTH = """
token_url = "https://127.0.0.1:1/token"
username = "client"
password_env = "S"
scope = "kafka"
extensions = { logicalCluster = "a" }
"""
STREAMS = """
[streams.a]
topic = ["a", "more"]
publish = "count"
events = "batch[]"
id = ["user.id", "guests[].id"]
id_type = "uuid"
null_ids = ["anonymous", 0]
time = "t"
time_format = "%d.%m.%Y %H:%M"
timezone = "Europe/Berlin"
where = { paid = true, n = [1, "true"] }
where_not = { bot = false }
where_header = { type = "page" }
by = "geo.country"
groups = ["DE", "AT"]
groups_per_id = 1
calendar = "Europe/Berlin"
window = "1mo"
snapshot_every = "1d"
start = 2027-01-01
epsilon = 1
[streams.b]
topic = "b"
publish = "count"
id_from = "key"
key_format = "protobuf"
id = "id"
id_type = "decimal"
by = "country"
groups = ["AT", "DE"]
calendar = "Europe/Berlin"
window = "1mo"
snapshot_every = "1d"
start = 2027-01-01
epsilon = 1
[streams.c]
topic = "c"
format = "avro"
schema = "event.avsc"
id = "id"
id_type = "integer"
kind = "occupancy"
normalize = ["sha256"]
window = "28d"
slide = "1d"
start = 2027-01-01
budget = 100
epsilon = 1
[streams.d]
topic = "d"
format = "protobuf"
message = "shop.Visit"
id = "id"
publish = "share"
alliance = "alliance.toml"
key_file = "ann.key"
window = "1d"
start = 2027-01-01
end = 2027-02-01
[merges.ours]
streams = ["a", "b"]
epsilon = 0.5
[merges.joint]
alliance = "alliance.toml"
"""
EVERY_SETTING = f"""
[kafka]
bootstrap = "127.0.0.1:1"
sasl_mechanism = "OAUTHBEARER"
{OAUTH}
[schema_registry]
url = "https://127.0.0.1:1"
{OAUTH}
{STREAMS}
"""
AVSC = '{"type": "record", "name": "Event", "fields": [{"name": "id", "type": "long"}]}'


def library():
    assert set(NAMES.split()) <= set(korsketch.__all__)
    sketch = OccupancySketch(normalize=["sha256"])
    sketch.update(range(1000))
    for _ in range(2):
        found = sketch.count(epsilon=50, snapshots=2, confidence=0.9)
        assert abs(found.value - 1000) < 30 and (found.confidence, found.warning) == (0.9, "")
    keys, layout = {name: PartnerKey.generate() for name in PARTNERS}, Layout(4096, 12)
    options = {"weights": {"x": 0.5}, "normalize": ["trim"]}
    partners = {name: key.public for name, key in keys.items()}
    alliance = Alliance(partners=partners, epsilon=8, layout=layout, honest=2, **options)
    assert (dict(alliance.partners), alliance.epsilon, alliance.layout, alliance.honest) == (partners, 8, layout, 2)
    assert alliance == Alliance(partners, 8, layout, 2, **options) and len(alliance.fingerprint) == 29
    shares = []
    for name, key in keys.items():
        key.save(path=f"{name}.library-key")
        sketch = PresampledSketch(layout, **options)
        sketch.update(range(20_000))
        share = sketch.share(alliance=alliance, key=PartnerKey.load(path=f"{name}.library-key"), round="r", snapshots=1)
        shares.append(Share.from_json(text=share.to_json()))
        assert (share.partner, share.bits.shape) == (name, (12, 4096))
    assert abs(union(shares, confidence=0.9).value - 20_000) < 5000
    assert (
        plan(1000, epsilon=1, publish="count").error < plan(1000, epsilon=1, publish="share", streams=5, honest=3).error
    )


def write_files():
    Path("ids.csv").write_text("".join(f"{n}\n" for n in range(5000)))
    lines = [f'{name} = "{run(f"keygen -o {name}.key").strip()}"\n' for name in PARTNERS]
    Path("alliance.toml").write_text("epsilon = 8\nhonest = 2\nbuckets = 4096\n[partners]\n" + "".join(lines))
    for name in PARTNERS[:2]:
        run(f"sketch ids.csv --no-header --column 1 --alliance alliance.toml --key {name}.key --round r -o {name}.json")
    run("sketch ids.csv --no-header --column 1 --id-type integer --normalize sha256 --epsilon 8 -o hashed.json")


def read_files():
    share = "sketch ids.csv --no-header --alliance alliance.toml --round r"
    run(f"{share} --key ann.key -o again.json", 1)  # the key remembers its round
    run(f"{share} --key eve.key -o eve.json")
    record = json.loads(run("estimate ann.json bob.json eve.json --json"))
    assert " ".join(record) == FIELDS and record["version"] == 2 and abs(record["value"] - 5000) < 1500
    text = Path("hashed.json").read_text()
    assert Release.from_json(text).to_json() == text.strip() and json.loads(text)["version"] == 2
    try:
        Share.from_json(text)
    except KorsketchError:
        return
    raise AssertionError("a release passed for a share")


def commands():
    Path("weights.csv").write_text("id,weight\nann,0.5\n")
    book = openpyxl.Workbook()
    book.active.title, book.active["A1"], book.active["A2"] = "users", "id", "ann"
    book.save("ids.xlsx")
    Path("ids.json").write_text('[{"id": "bob"}, {"id": "NA"}]')
    shape = "--buckets 512 --levels 20 --seed 7 --normalize trim --weights weights.csv --column id --epsilon 1000"
    run(f"count ids.xlsx --format xlsx --sheet users {shape}")
    record = json.loads(run(f"count ids.json --format json --encoding utf-8 --null NA --verbatim --json {shape}"))
    assert " ".join(record) == FIELDS and (record["version"], record["quantity"]) == (2, "distinct")
    run("keygen --output other.key")
    run("plan --size 5000 --epsilon 1 --publish share --streams 5 --honest 3")
    run("send absent other --topic t --bootstrap 127.0.0.1:1 --no-header --sheet users", 1)


def settings():
    Path("event.avsc").write_text(AVSC)
    Path("all.toml").write_text(EVERY_SETTING)
    run("check all.toml --offline", env=os.environ | {"S": "x"})
    Path("msk.toml").write_text(
        '[kafka]\nbootstrap = "127.0.0.1:1"\nsasl_mechanism = "AWS_MSK_IAM"\naws_region = "eu-west-1"'
    )
    run("check msk.toml --offline")
    run("check alliance.toml")


if __name__ == "__main__":
    for name in sys.argv[1:] or ["library", "write_files", "read_files", "commands", "settings"]:
        globals()[name]()
