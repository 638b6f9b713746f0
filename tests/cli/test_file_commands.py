import json
import os
from pathlib import Path

import msgspec
import pytest

from korsketch import PartnerKey, Release
from stream_app.records.estimates import Figure
from tests.helpers import command, config_text, refusal
from tests.library.helpers import released


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def warnings(result):
    assert result.returncode == 0, result.stderr
    return [line for line in result.stderr.splitlines() if line.startswith("warning:")]


def test_several_files_give_one_release_and_the_shape_of_their_ids():
    Path("parts").mkdir()
    Path("parts/_SUCCESS").touch()
    Path("parts/0.csv").write_text("x,007\nx,8\n")
    Path("more.csv").write_text("y,10\n")
    options = ("--no-header", "--column=2", "--id-type=integer", "--epsilon=1000", "--kind=occupancy", "-o", "a.json")
    result = command("sketch", *options, "parts", "more.csv")
    assert not warnings(result) and "Shape of the ids: 1 to 2 characters, digits" in result.stdout
    assert (Release.from_json(Path("a.json").read_text()).bits == released([7, 8, 10]).bits).all()
    assert "is the input" in refusal("sketch", ".", *options, "--force")


def test_an_empty_release_comes_with_a_warning():
    result = command("sketch", "-", "--column=id", "--epsilon=1", "-o", "a.json", input="id,x\n,1\n")
    assert "no row holds an id" in warnings(result)[0] and Path("a.json").exists()


def test_hex_in_mixed_case_is_noticed_even_in_a_small_file_after_a_large_one():
    Path("a.txt").write_text("".join(f"abcdef{n:010x}\n" for n in range(20_001)))
    Path("b.txt").write_text("ABCDEF0000000001\n")
    result = command("count", "a.txt", "b.txt", "--epsilon=1")
    assert "mixed case" in warnings(result)[0] and "16 characters, hex" in result.stderr
    assert "abcdef" not in (result.stdout + result.stderr).lower()
    assert result.stdout.splitlines()[1].split()[:2] == ["files", "distinct"]
    assert not warnings(command("count", "a.txt", "b.txt", "--epsilon=1", "--normalize=lower"))


def test_a_count_takes_weights_and_normalisation_and_prints_json_alone():
    Path("visits.csv").write_text("user\n" + "".join(f"u{n}\nU{n}\n" for n in range(2000)) + "(4000 rows)\n")
    Path("w.csv").write_text("id,weight\n" + "".join(f"u{n},0.5\n" for n in range(1000)))
    options = ("count", "visits.csv", "--column=user", "--epsilon=2", "--normalize=lower", "--json")
    found = json.loads(command(*options).stdout)
    assert found["value"] == pytest.approx(2000, rel=0.02) and found["low"] < found["value"] < found["high"]
    assert msgspec.convert(found, Figure).is_final
    assert (found["name"], found["quantity"], found["epsilon"]) == ("visits", "distinct", 2)
    assert json.loads(command(*options, "--weights=w.csv").stdout)["value"] == pytest.approx(1500, rel=0.05)


def test_keygen_prints_the_public_key_alone_and_never_overwrites():
    public = command("keygen", "-o", "ours.key").stdout
    assert os.stat("ours.key").st_mode & 0o777 == 0o600
    assert "never overwritten" in refusal("keygen", "-o", "ours.key")
    assert public == PartnerKey.load("ours.key").public + "\n"
    assert "check the folder" in refusal("keygen", "-o", "absent/ours.key")


def test_json_is_utf8_in_any_locale():
    keys = {"publish": "count", "by": "city", "groups": ["Köln"], "time": "t", "window": "1d"}
    Path("c.toml").write_text(config_text(**keys, start="2026-01-01", end="2026-01-02"))
    Path("rows.csv").write_text("user,city,t\n")
    result = command(
        "batch", "c.toml", "rows.csv", "--json", text=False, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert json.loads(result.stdout)["group"] == "Köln"
