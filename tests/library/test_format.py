import dataclasses
import json
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from korsketch import KorsketchError, Layout, PresampledSketch, Release
from tests.library.helpers import SKETCH_TYPES, released

GOLDEN = Path(__file__).parents[1] / "golden"
TEXT = released(range(100), PresampledSketch, 1, Layout(64, 8)).to_json()


@pytest.mark.parametrize("sketch_type", SKETCH_TYPES)
def test_a_release_survives_json(sketch_type):
    layout = Layout(buckets=101, levels=5, seed=2**64 - 1)
    release = released(range(99), sketch_type, 0.7, layout, weights={1: 0.5}, normalize=["trim"])
    assert Release.from_json(release.to_json()) == release


def test_a_release_is_immutable():
    release = Release.from_json(TEXT)
    assert release.bits.shape == (8, 64) and release.bits.dtype == bool
    with pytest.raises(ValueError, match="read-only"):
        release.bits[0, 0] = True
    with pytest.raises(dataclasses.FrozenInstanceError):
        release.flip_probability = 0


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_release_opens_however_an_editor_saved_it(encoding):
    pretty = json.dumps(json.loads(TEXT), indent=2, sort_keys=True).replace("\n", "\r\n") + "\r\n"
    assert Release.from_json(pretty.encode(encoding)) == Release.from_json("\ufeff" + TEXT)


def edited(**changes):
    return json.dumps(json.loads(TEXT) | changes)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT[:-20], "truncated"),
        (TEXT + "\0\0\0\0", "padded"),
        (TEXT + TEXT, "padded"),
        ("[" * 100_000, "broken"),
        (" " * 13 * 2**20, "larger than any release"),
        ("{}", "no format version"),
        (edited(version=3), "version 3.*upgrade"),
        (edited(buckets=2**40), "buckets must be"),
        (edited(levels=9), "bits holds 64 bytes"),
        (edited(levels=16, buckets=32), "checksum"),
        (edited(seed="1"), "checksum"),
        (edited(bits="A" * 86 + "=="), "checksum"),
        (edited(epsilon=0.5), "does not follow from epsilon"),
        (edited(total=5), "only the set kind"),
        (edited(note="x"), "unknown field 'note'"),
    ],
    ids=lambda value: value[:20],
)
def test_a_damaged_release_is_refused_with_its_cause(text, cause):
    with pytest.raises(KorsketchError, match=cause):
        Release.from_json(text)


@pytest.mark.parametrize("name", json.loads(TEXT))
@pytest.mark.parametrize("value", [{"a": 1}, [[]], "é", -1, 10**400, float("nan"), True], ids=lambda v: repr(v)[:9])
def test_any_field_of_any_wrong_type_is_refused(name, value):
    with pytest.raises(KorsketchError):
        Release.from_json(edited(**{name: value}))


@pytest.mark.parametrize("kind", ["presampled", "occupancy", "set"])
def test_release_files_of_format_1_open_whole(kind):
    text = (GOLDEN / f"release-1-{kind}.json").read_text()
    release = Release.from_json(text)
    assert json.loads(release.to_json()) == json.loads(text)
    assert release.kind == kind
    assert release.estimate().value == pytest.approx(1000, rel=0.2)  # each was made from the ids 0 to 999


def test_only_the_set_kind_can_have_a_column_of_weights():
    with pytest.raises(KorsketchError, match="only the set kind takes a column"):
        Release.from_json(edited(weights="column"))


@settings(max_examples=300)
@given(st.integers(0, len(TEXT)), st.integers(0, 3), st.binary(max_size=3) | st.sampled_from([b"1e999", b'"\\ud800"']))
def test_a_mutated_release_is_refused_or_is_the_same(at, dropped, junk):
    with suppress(KorsketchError):
        assert Release.from_json(TEXT.encode()[:at] + junk + TEXT.encode()[at + dropped :]) == Release.from_json(TEXT)
