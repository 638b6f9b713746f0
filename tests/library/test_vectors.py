import base64
import hashlib
import json
import math
import pickle
import struct
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from xxhash import xxh3_64_intdigest

from korsketch import KorsketchError, Layout, OccupancySketch, Release, VectorSketch, overlap, plan, union, vectors
from korsketch.counts import tree
from korsketch.privacy import noise
from korsketch.release import noisy_of
from korsketch.vectors.vector import width_at
from tests.library.helpers import released
from tests.manual import blocks

pytestmark = pytest.mark.usefixtures("seeded")


def vector(ids=(), buckets=1024, seed=0, epsilon=1.0, snapshots=1, **options):
    sketch = VectorSketch(Layout(buckets, seed=seed), **options)
    sketch.update(ids)
    return sketch.release(epsilon, snapshots=snapshots)


def simulated(parts, buckets, epsilon, place, runs):
    """Overlaps of vectors with the law of real ones, which are slower to make."""
    rng, width, law = np.random.default_rng(1), width_at(buckets, place), tree.law_at(Fraction(epsilon), place)

    def release(counts, source):
        draws = rng.negative_binomial(law.draws, -math.expm1(-1 / law.scale), (2, width))
        packed = vectors.pack(counts + draws[0] - draws[1])
        return Release(vectors.NoisyVector(vectors.scheme_of(Layout(buckets)), epsilon, place, source, packed))

    for _ in range(runs):
        only_a, only_b, both = rng.multinomial(parts, np.full(width, 1 / width))
        yield overlap(release(only_a + both, "a"), release(only_b + both, "b"))


HALF = (100_000, 100_000, 100_000)


@pytest.mark.parametrize(
    ("parts", "buckets", "epsilon", "place"),
    [
        (HALF, 16384, 1, (29, 30)),
        (HALF, 16, 1, (1, 1)),
        (HALF, 1024, 0.1, (1, 1)),
        (HALF, 1024, 10, (1, 1)),
        ((200_000, 200_000, 0), 1024, 1, (1, 1)),
        ((0, 150_000, 50_000), 1024, 1, (1, 1)),
        ((0, 200_000, 0), 1024, 1, (1, 1)),
    ],
)
def test_the_intervals_hold_and_the_figures_agree(parts, buckets, epsilon, place):
    found = list(simulated(parts, buckets, epsilon, place, 500))
    for name, truth in {"union": sum(parts), "only_b": parts[1], "intersection": parts[2]}.items():
        holds = np.mean([getattr(each, name).low <= truth <= getattr(each, name).high for each in found])
        is_of_an_empty_set = name == "intersection" and not parts[0] + parts[2]  # whose own bounds narrow it
        assert 0.92 <= holds <= (1 if is_of_an_empty_set else 0.985), name
    for each in found:
        assert each.union.value == pytest.approx(each.only_a.value + each.only_b.value + each.intersection.value)
        assert each.intersection.high <= each.union.high


@pytest.mark.parametrize(("place", "most"), [((1, 1), 0.008), ((29, 30), 0.056), ((30, 30), 0.011)])
def test_the_error_of_a_union_is_what_plan_says(place, most):
    error = np.std([each.union.value / 300_000 for each in simulated(HALF, 16384, 1, place, 150)])
    found = plan(300_000, epsilon=1, kind="vector", streams=2, snapshots=place[1])
    assert error < most and error == pytest.approx(found.final_error if place[0] == place[1] else found.error, rel=0.25)


def test_two_partners_follow_their_union_through_a_window():
    ours, theirs = (VectorSketch(Layout(4096, seed=3), normalize=["lower"]) for _ in range(2))
    releases = []
    for day in range(1, 5):
        ours.update(f"U{n}" for n in range(4000 * day))
        theirs.update(f"u{n}" for n in range(2000 * day, 6000 * day))
        a, b = ours.release(4, snapshots=4), Release.from_json(theirs.release(8, snapshots=4).to_json())
        assert len(noisy_of(a).counters) == (4096 if day == 4 else 1024)
        assert union([a, b]) == overlap(a, b).union and union([a, b]).value == pytest.approx(6000 * day, rel=0.08)
        assert a.estimate().value == pytest.approx(4000 * day, abs=200) and union([a]) == a.estimate()
        releases.append(b)
    assert overlap(a, releases[2]).intersection.value == pytest.approx(14_000, rel=0.15)
    assert (a.kind, a.layout, a.epsilon) == ("vector", Layout(4096, seed=3), 4)
    with pytest.raises(KorsketchError, match="spent its epsilon"):
        ours.release(4, snapshots=4)
    with pytest.raises(KorsketchError, match="a copy"):
        pickle.dumps(ours)


def test_the_widths_that_stored_sums_rely_on():
    widths = {k: width_at(16384, (1, k)) for k in (1, 2, 3, 5, 6, 30, 91, 1440)}
    assert widths == {1: 16384, 2: 8192, 3: 4096, 5: 4096, 6: 2048, 30: 512, 91: 128, 1440: 128}
    assert width_at(64, (1, 30)) == 16


@pytest.mark.parametrize("snapshots", [1, 2])
def test_an_audit_of_the_real_sampler_agrees_and_fails_at_half_the_noise(snapshots, monkeypatch):
    def audited():
        """One id in each of the running buckets is as many independent trials."""
        buckets, ids = vectors.Buckets(vectors.scheme_of(Layout(65536))), np.arange(32768, dtype=np.uint64) << 17
        chances = []
        for held in (ids, ids[:0]):
            leans, sums = True, ()
            for number in range(1, snapshots + 1):
                found, sums = buckets.released(held, 1.0, (number, snapshots), sums, "")
                leans &= found.counters.reshape(32768, -1)[:, 0] >= 1
            chances.append(np.mean(leans))
        return math.log(chances[0] / chances[1])

    assert audited() == pytest.approx(1, abs=0.07)
    monkeypatch.setattr(tree, "discrete_laplace_array", lambda scale, n: noise.discrete_laplace_array(scale / 2, n))
    assert audited() > 1.8


@given(st.lists(st.integers(-(2**38), 2**38), min_size=1, max_size=20))
def test_packed_numbers_come_back(numbers):
    assert vectors.unpack(vectors.pack(np.array(numbers)), len(numbers)).tolist() == numbers


@pytest.mark.parametrize("epsilon", [1e-4, 1])
def test_the_widest_vector_fits_a_record_of_the_size_that_plan_gives(epsilon):
    size = len(vector(range(200_000), 131_072, epsilon=epsilon).to_json())
    found = plan(200_000, epsilon=epsilon, kind="vector", layout=Layout(131_072))
    assert size < 450_000 and size == pytest.approx(found.record_bytes, rel=0.25)


def two_snapshots():
    sketch = VectorSketch()
    return [sketch.release(1, snapshots=2) for _ in range(2)]


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda: overlap(vector(), vector(buckets=16)), r"buckets \(1024 and 16\)"),
        (lambda: overlap(vector(), vector(seed=1)), r"seed \(0 and 1\)"),
        (lambda: overlap(vector(), vector(normalize=["trim"])), "normalize"),
        (lambda: union([vector(), vector(snapshots=3)]), r"snapshots \(1 and 3\)"),
        (lambda: union([vector(), vector(), vector()]), "in twos"),
        (lambda: union([released([]), vector()]), r"differ in kind \(occupancy and vector\);"),
        (lambda: union(two_snapshots()), "same sketch or window"),
        (lambda: OccupancySketch().match(vector(), 1), "is a vector"),
        (lambda: vector().bits, "no bits"),
        (lambda: vector().estimate(method="interval"), "leave it out"),
        (lambda: vector(buckets=1000), "power of two"),
        (lambda: vector(buckets=8), "power of two"),
        (lambda: vector(buckets=2**18), "power of two"),
        (lambda: VectorSketch(Layout(levels=8)), "no levels"),
        (lambda: plan(1e5, epsilon=1, kind="vector", streams=3), "in twos"),
        (lambda: plan(1e5, epsilon=1, kind="vector", publish="count"), "drop publish"),
    ],
)
def test_what_a_vector_cannot_do_is_refused_by_name(action, cause):
    with pytest.raises(KorsketchError, match=cause):
        action()


def test_a_cut_or_edited_record_is_refused():
    document = json.loads(text := vector(snapshots=3).to_json())
    forged = [text[:-9], *(json.dumps({k: v for k, v in document.items() if k != key}) for key in document)]
    for key in document:
        values = (
            None,
            2,
            5,
            2048,
            -1,
            0.5,
            1e999,
            "1",
            "A" * 32,
            "a" * 32,
            ["trim"],
            {"a": 1},
            document["counters"][:-8],
        )
        forged += [json.dumps(document | {key: value}) for value in values if value != document[key]]
    for each in forged:
        with pytest.raises(KorsketchError):
            Release.from_json(each)


def test_a_vector_written_from_the_formats_page_alone_is_ours():
    counters, ids = [0] * 16, ["alice@example.com", "bob", "42", "carol"]
    for id in ids:
        counters[xxh3_64_intdigest(id.encode(), 7) % 2**32 * 16 >> 32] += 1
    packed = struct.pack(">qB", 0, 1) + int("".join(map(str, counters)), 2).to_bytes(2)
    document = json.loads(example := blocks("json", "format.md")[2])
    covered = f"vector\n\n{document['source']}\n".encode() + struct.pack(">4Qd", 16, 7, 1, 1, 100) + packed
    assert base64.b64decode(document["counters"]) == packed
    assert document["checksum"] == hashlib.sha256(covered).hexdigest()
    assert (
        noisy_of(vector(ids, 16, 7, 100)).packed == packed and Release.from_json(example).to_json() == example.strip()
    )
