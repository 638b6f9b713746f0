import json
from pathlib import Path

import pytest

from korsketch import PartnerKey
from tests.helpers import command, refusal

PARTNERS = ("ours", "shop", "news")


@pytest.fixture(autouse=True)
def an_alliance(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = ["epsilon = 8.0", "seed = 7", 'normalize = ["lower"]', 'weights = "w.csv"', "[partners]"]
    for name in PARTNERS:
        (key := PartnerKey.generate()).save(f"{name}.key")
        lines.append(f'{name} = "{key.public}"')
    Path("alliance.toml").write_text("\n".join(lines))
    Path("w.csv").write_text("id,weight\n" + "".join(f"u{n},0.5\n" for n in range(10_000)))
    Path("bad.txt").write_text("a\n1.23E+15\n")
    Path("good.txt").write_text("a\n")


def share(file, *options, name="ours"):
    return "sketch", file, "--alliance=alliance.toml", f"--key={name}.key", "--round=may", f"-o{name}.json", *options


def test_three_partners_get_their_union_on_the_alliances_terms():
    for first, name, letter in zip((0, 2500, 5000), PARTNERS, "uUu", strict=True):
        ids = "".join(f"{letter}{n}\n" for n in range(first, first + 15_000))
        result = command(*share("-", "--epsilon=8", "--seed=7", "--weights=w.csv", name=name), input=ids)
        assert f"the share of {name}" in result.stdout, result.stderr
    found = json.loads(command("estimate", *(f"{name}.json" for name in PARTNERS), "--json").stdout)
    assert found["quantity"] == "union" and found["value"] == pytest.approx(15_000, rel=0.1)


def test_a_round_survives_bad_input_and_is_then_used_once():
    assert "the id is damaged" in refusal(*share("bad.txt"))
    assert command(*share("good.txt")).returncode == 0
    first = Path("ours.json").read_text()
    assert "already shared in the round 'may'" in refusal(*share("bad.txt", "--force"))
    assert Path("ours.json").read_text() == first


@pytest.mark.parametrize(
    ("option", "message"),
    [
        *[(flag, "contradicts alliance.toml") for flag in ("--epsilon=1", "--seed=0", "--normalize=", "--kind=set")],
        ("--key=stranger.key", "is not in the alliance"),
        ("-oabsent/ours.json", "does not exist"),
        ("-oshop.key", "never overwritten"),
        ("-oalliance.toml", "is the input"),
    ],
)
@pytest.mark.slow
def test_what_can_be_checked_is_checked_before_the_files_are_read(option, message):
    PartnerKey.generate().save("stranger.key")
    assert message in refusal(*share("bad.txt", "--force", option))
    assert not Path("ours.key.rounds").exists()


@pytest.mark.parametrize(("options", "message"), [((), "required: --epsilon"), (("--epsilon=1", "--round=x"), "--key")])
def test_a_missing_flag_is_named(options, message):
    result = command("sketch", "good.txt", "-oa.json", *options)
    assert result.returncode == 2 and message in result.stderr.splitlines()[-1]
