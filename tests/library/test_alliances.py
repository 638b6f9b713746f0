import copy
import itertools
import json
import math
import stat
from fractions import Fraction

import numpy as np
import pytest

from korsketch import (
    Alliance,
    KorsketchError,
    Layout,
    PartnerKey,
    PresampledSketch,
    Release,
    Share,
    overlap,
    plan,
    union,
)
from korsketch.alliances.masking import with_mask
from korsketch.alliances.share import masked_of
from korsketch.alliances.terms import colluding_epsilon, share_probability, terms_of
from korsketch.arrays import unpack
from korsketch.kinds import PRESAMPLED
from tests.library.helpers import released
from tests.library.test_forks import in_a_child

pytestmark = pytest.mark.usefixtures("seeded")


def make(count=3, epsilon=1.0, **options):
    keys = {f"p{n}": PartnerKey.generate() for n in range(count)}
    return Alliance({name: key.public for name, key in keys.items()}, epsilon, **options), keys


def share(alliance, key, ids=(), round="r", **options):
    sketch = PresampledSketch(alliance.layout)
    sketch.update(ids)
    return sketch.share(alliance, key, round=round, **options)


def is_fair(bits):
    """As a whole, and on each level."""
    return abs(bits.mean() - 0.5) < 0.003 and np.abs(bits.mean(axis=1) - 0.5).max() < 0.02


def test_the_union_has_the_planned_error_and_honest_intervals():
    found = []
    for seed in range(120):
        alliance, keys = make(5, layout=Layout(2048, 10, seed))
        shares = [share(alliance, key, np.arange(10_000) + 5000 * n) for n, key in enumerate(keys.values())]
        found.append(union(Share.from_json(each.to_json()) for each in shares))
    expected = plan(30_000, epsilon=1, streams=5, publish="share", layout=alliance.layout).error
    assert np.sqrt(np.mean([(f.value / 30_000 - 1) ** 2 for f in found])) == pytest.approx(expected, rel=0.2)
    assert np.mean([f.low <= 30_000 <= f.high for f in found]) >= 0.9


def test_any_shares_but_all_are_fair_coins_and_rounds_have_unrelated_masks():
    alliance, keys = make(4, epsilon=1000)  # no noise, so only the masks hide the empty sketches
    bits = [share(alliance, key).bits for key in keys.values()]
    assert all(is_fair(np.logical_xor.reduce(some)) for n in (1, 2, 3) for some in itertools.combinations(bits, n))
    assert not np.logical_xor.reduce(bits).any()
    assert is_fair(bits[0] ^ share(alliance, keys["p0"], round="other").bits)


def test_every_part_of_the_context_changes_a_mask():
    alliance, keys = make()
    terms, other = terms_of(alliance), terms_of(Alliance(alliance.partners, 2.0))
    contexts = [(terms, ("a",), 1), (terms, ("a",), 2), (other, ("a",), 1), (terms, ("a", "b", "c"), 1)]
    contexts += [(terms, ("a", "bc", ""), 1), (terms, ("a b c",), 1)]
    masks = {with_mask(bytes(16), t, keys["p0"], ("p0", o), r, k) for t, r, k in contexts for o in ("p1", "p2")}
    assert len(masks) == 2 * len(contexts)


def test_what_colluders_can_unmask_still_holds_the_full_noise():
    alliance, keys = make(5, honest=3)
    bare = []
    for name in ("p0", "p1", "p2"):
        packed = masked_of(share(alliance, keys[name])).packed
        for colluder in ("p3", "p4"):
            packed = with_mask(packed, terms_of(alliance), keys[colluder], (colluder, name), ("r",), 1)
        bare.append(unpack(packed, 24 * 16384).reshape(24, -1))
    assert all(is_fair(np.logical_xor.reduce(some)) for n in (1, 2) for some in itertools.combinations(bare, n))
    assert np.logical_xor.reduce(bare).mean() == pytest.approx(math.exp(-1) / 2, abs=0.003)


@pytest.mark.parametrize(("epsilon", "snapshots", "honest"), [*itertools.product([1e-4, 1, 1e6], [1, 24], [2, 99])])
def test_the_honest_partners_noise_is_never_less_than_a_releases(epsilon, snapshots, honest):
    p, each = PRESAMPLED.flip_probability(epsilon, snapshots), share_probability(epsilon, snapshots, honest)
    assert (1 - 2 * Fraction(each)) ** honest <= 1 - 2 * Fraction(p) and 0 < each <= p
    if snapshots == 1:
        assert colluding_epsilon(epsilon, 1, honest) == pytest.approx(-math.log(2 * each))


def test_a_bad_set_of_shares_names_the_partner_and_the_cause():
    alliance, keys = make()
    a, b, c = (share(alliance, key) for key in keys.values())
    for shares, message in [
        ([a, b], "p2 is missing"),
        ([a, b, b, c], "p1 is repeated"),
        ([share(alliance, keys["p0"], round="x"), b, c], "p0 is from another round"),
        ([a, b, share(Alliance(alliance.partners, 2.0), keys["p2"], round="y")], "p2 is from another alliance"),
        ([a, b, c, released([])], "p0 gives only a union"),
    ]:
        with pytest.raises(KorsketchError, match=message):
            union(shares)
    with pytest.raises(KorsketchError, match="gives only a union"):
        overlap(a, b)
    with pytest.raises(KorsketchError, match="this is a share"):
        Release.from_json(a.to_json())


def test_no_field_of_a_share_can_change():
    alliance, keys = make(4, layout=Layout(64, 2))
    text = share(alliance, keys["p1"]).to_json()
    document = json.loads(text)
    edits = [{"round": "x"}, {"snapshots": 2}, {"bits": "A" * 22 + "=="}, {"signature": "0" * 128}, {"extra": 1}]
    edits += [{"alliance": document["alliance"] | edit} for edit in ({"epsilon": 2}, {"honest": 2}, {"seed": "1"})]
    for edited in [*(json.dumps(document | edit) for edit in edits), text[:-9]]:
        with pytest.raises(KorsketchError, match="share of p1 is damaged"):
            Share.from_json(edited)
    for value in ("p2", None, [1], {"a": 1}, -1, 1.5, True):
        for edited in [document | {name: value} for name in document] + [
            document | {"alliance": document["alliance"] | {name: value}} for name in document["alliance"]
        ]:
            if edited != document or value is True:
                with pytest.raises(KorsketchError):
                    Share.from_json(json.dumps(edited))


def test_a_bad_alliance_names_the_partner_and_the_cause():
    partners = dict(make()[0].partners)
    prefix, exchange, signing = partners["p0"][:-128], partners["p0"][-128:-64], partners["p0"][-64:]
    order_8 = "e0eb7a7c3b41b8ae1656e3faf19fc46ada098deb9c32b1fd866205165f49b800"
    for key, message in [
        ("x", "partner odd is malformed"),
        (None, "partner odd is malformed"),
        (prefix + "ff" * 32 + signing, "partner odd is malformed"),
        (prefix + "00" * 32 + signing, "partner odd is of low order"),
        (prefix + order_8 + signing, "partner odd is of low order"),
        (prefix + exchange + "01" + "00" * 31, "partner odd is of low order"),
        (prefix + exchange + "00" * 32, "partner odd is of low order"),
        (partners["p0"], "listed twice, for p0 and odd"),
        (prefix + exchange + PartnerKey.generate().public[-64:], "listed twice"),
    ]:
        with pytest.raises(KorsketchError, match=message):
            Alliance(partners | {"odd": key}, 1)
    for count, options, message in [
        (2, {}, "not 2"),
        (101, {}, "not 101"),
        (3, {"honest": 1}, "honest"),
        (3, {"honest": 3}, "honest"),
    ]:
        with pytest.raises(KorsketchError, match=message):
            make(count, **options)


def test_a_refused_share_spends_neither_the_sketch_nor_the_round():
    (alliance, keys), sketch = make(), PresampledSketch()
    share(alliance, keys["p0"], round="used")
    for arguments, round, message in [
        ((alliance, PartnerKey.generate()), "r", "not in the alliance"),
        ((Alliance(alliance.partners, 1, normalize=["trim"]), keys["p0"]), "r", "differ in normalize"),
        ((Alliance(alliance.partners, 2), keys["p0"]), "used", "already shared"),
        ((alliance, keys["p0"]), "", "round must be"),
    ]:
        with pytest.raises(KorsketchError, match=message):
            sketch.share(*arguments, round=round)
    sketch.share(alliance, keys["p0"], round="r")
    for spend in (lambda: sketch.release(1), lambda: sketch.share(alliance, keys["p0"], round="next")):
        with pytest.raises(KorsketchError, match="spent its epsilon"):
            spend()
    assert share(alliance, keys["p0"], round="next").partner == "p0"


def test_a_key_remembers_its_rounds_through_files_links_and_forks(tmp_path):
    alliance, keys = make()
    key, path = keys["p0"], tmp_path / "a.key"
    share(alliance, key, round="before")
    assert in_a_child(lambda: share(alliance, key, round="forked"))()
    with pytest.raises(KorsketchError, match="already shared"):
        share(alliance, key, round="forked")
    key.save(path)
    (tmp_path / "link").symlink_to(path)
    loaded = PartnerKey.load(tmp_path / "link")
    share(alliance, key, round="after")
    for round in ("before", "forked", "after"):
        with pytest.raises(KorsketchError, match="already shared"):
            share(alliance, loaded, round=round)
    secret = json.loads(path.read_text())["secret"]
    assert stat.S_IMODE(path.stat().st_mode) == 0o600 and secret not in repr(key)
    with pytest.raises(KorsketchError, match="never overwritten"):
        keys["p1"].save(path)
    with pytest.raises(KorsketchError, match="could share twice"):
        copy.copy(key)
    path.write_text(path.read_text().replace(secret, secret[:8] + secret[:7:-1]))
    with pytest.raises(KorsketchError, match="is damaged"):
        PartnerKey.load(path)


def test_a_key_that_is_saved_again_takes_the_rounds_of_its_first_file_along(tmp_path):
    keys = {name: PartnerKey.generate() for name in "abc"}
    alliance = Alliance({name: key.public for name, key in keys.items()}, 1.0)
    keys["a"].save(tmp_path / "first")
    PresampledSketch().share(alliance, keys["a"], round="may")
    PartnerKey.load(tmp_path / "first").save(tmp_path / "second")
    with pytest.raises(KorsketchError, match="already shared"):
        PresampledSketch().share(alliance, PartnerKey.load(tmp_path / "second"), round="may")
