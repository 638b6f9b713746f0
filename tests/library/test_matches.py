"""Our raw sketch against someone's release."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from korsketch import KorsketchError, Layout, OccupancySketch, PresampledSketch, Release, SetSketch, plan
from korsketch.counts import tree
from korsketch.matches import estimate_match, match
from korsketch.release import contents
from korsketch.sketches import match_of

pytestmark = pytest.mark.usefixtures("seeded")
SMALL = Layout(buckets=8, levels=2)


def sketch(ids, layout=None, kind=OccupancySketch, **settings):
    (made := kind(layout, **settings)).update(np.array(ids, np.int64))
    return made


def matches(theirs, ours, both, epsilon=1, kind=OccupancySketch, runs=200):
    for layout in (Layout(buckets=1024, levels=12, seed=seed) for seed in range(runs)):
        release = sketch(range(theirs), layout, kind).release(epsilon)
        yield estimate_match(match_of(sketch(range(theirs - both, theirs - both + ours), layout), release, epsilon))


@pytest.mark.slow
@pytest.mark.parametrize("kind", [OccupancySketch, PresampledSketch])
@pytest.mark.parametrize(
    "case",
    [
        (3000, 700, 400, 1),
        (3000, 700, 0, 1),
        (3000, 700, 700, 1),
        (3000, 0, 0, 1),
        (0, 700, 0, 1),
        (3000, 3000, 1500, 0.1),
        (3000, 700, 400, 10),
    ],
)
def test_the_intervals_hold_and_the_figures_agree(case, kind):
    (theirs, ours, both, _), found = case, list(matches(*case, kind=kind))
    most = 0.99 if ours and theirs else 1  # no bound of an intersection is above that of an empty set
    assert 0.9 <= np.mean([five.intersection.low <= both <= five.intersection.high for _, five in found]) <= most
    assert np.mean([own.low <= ours <= own.high for own, _ in found]) >= 0.9
    assert np.mean([five.union.low <= theirs + ours - both <= five.union.high for _, five in found]) >= 0.9
    for own, five in found:
        assert 0 <= five.intersection.value <= own.value <= five.union.value + 1e-6
        assert five.only_a.value + five.only_b.value + five.intersection.value == pytest.approx(five.union.value)


def test_the_error_is_what_plan_says_and_plan_says_who_should_release():
    case = {"epsilon": 1, "publish": "match", "kind": "occupancy", "layout": Layout(1024, 12)}
    errors = [five.intersection.value - 400 for _, five in matches(5000, 800, 400, runs=100)]
    planned = plan(800, partner_size=5000, **case)
    assert math.sqrt(np.mean(np.square(errors))) == pytest.approx(planned.error * 800, rel=0.2) and not planned.warnings
    assert "you should release" in plan(5000, partner_size=800, **case).warnings[-1]
    with pytest.raises(KorsketchError, match="partner_size"):
        plan(800, **case)


def largest_log_ratio(runs=6000):
    """Against a release made in malice, whose only 1 is the cell of the id in question."""
    release = contents(sketch([1], SMALL).release(1e4))
    assert release.bits.sum() == 1
    level = int(release.bits.any(axis=1).argmax())
    with_it, without = (
        Counter(match.matched(release.scheme, [bits.ravel()], release, 1.0)[0][0].cells[level][1] for _ in range(runs))
        for bits in (release.bits, ~release.bits & False)
    )
    return max(abs(math.log((with_it[n] + 1) / (without[n] + 1))) for n in (-1, 0, 1, 2))


def test_a_release_made_in_malice_learns_of_one_id_only_what_epsilon_allows(monkeypatch):
    assert 0.8 < largest_log_ratio() < 1.25
    draw = tree.discrete_laplace
    monkeypatch.setattr(tree, "discrete_laplace", lambda scale: draw(scale / 2))
    assert largest_log_ratio() > 1.5


def test_every_count_has_its_own_draw_and_one_id_changes_one_count(monkeypatch):
    release = sketch(range(9), SMALL).release(1)
    noises = np.array([match_of(sketch([], SMALL), release, 1).cells for _ in range(1000)]).reshape(1000, 4)
    assert np.cov(noises.T) == pytest.approx(1.84 * np.eye(4), abs=0.45)
    monkeypatch.setattr(tree, "discrete_laplace", lambda _: 0)
    cells = [np.array(match_of(sketch(range(n), SMALL), release, 1).cells) for n in range(30)]
    assert {abs(after - before).sum() for before, after in zip(cells, cells[1:], strict=False)} == {0, 1}  # noqa: RUF007


@pytest.mark.parametrize("ones", [(0,) * 12, (1024,) * 12, (1024, 0) * 6, (512,) * 12])
@pytest.mark.parametrize("p", [1e-15, 0.27, 0.4999])
def test_any_release_gives_sane_figures_and_leaves_our_own_count_alone(ones, p):
    layout = Layout(1024, 12)
    found = match_of(sketch(range(500), layout), sketch(range(900), layout).release(1), 1)
    ours, five = estimate_match(replace(found, ones=ones, flip_probability=p))
    assert ours == estimate_match(found)[0]
    assert all(0 <= each.low <= each.value <= each.high < math.inf for each in vars(five).values())


@pytest.mark.parametrize(
    ("release", "cause"),
    [
        (lambda: sketch([1], kind=SetSketch).release(1), "set kind"),
        (lambda: sketch([1], Layout(seed=3)).release(1), "seed"),
        (lambda: sketch([1], normalize=["lower"]).release(1), "normalize"),
        (lambda: sketch([1], weights={1: 0.5}).release(1), "weights"),
        (lambda: sketch([1]).release(1).to_json(), "from_json"),
    ],
)
def test_a_release_that_does_not_fit_is_refused_before_epsilon_is_spent_and_a_match_spends_it(release, cause):
    ours, fitting = sketch(range(50)), Release.from_json(sketch(range(99)).release(1).to_json())
    with pytest.raises(KorsketchError, match=cause):
        ours.match(release(), 1)
    assert ours.match(fitting, epsilon=1).intersection.value == pytest.approx(50, abs=30)
    for again in (lambda: ours.match(fitting, 1), lambda: ours.count(1), lambda: ours.release(1)):
        with pytest.raises(KorsketchError, match="spent its epsilon"):
            again()


@pytest.mark.slow
@pytest.mark.parametrize(("theirs", "both"), [(50, 50), (5000, 50), (5000, 0)])
def test_the_intervals_of_a_match_of_fifty_ids_hold(theirs, both):
    held = []
    for seed in range(400):
        layout = Layout(levels=10, seed=seed)
        release = sketch(range(theirs), layout).release(1)
        found = sketch(range(theirs - both, theirs - both + 50), layout).match(release, 1)
        parts = (found.intersection, both), (found.only_a, 50 - both)
        held.append([each.low <= truth <= each.high for each, truth in parts])
    assert np.mean(held, axis=0).min() >= 0.92


def test_a_running_match_keeps_its_release_and_shares_epsilon():
    ours, release = sketch([]), sketch(range(3000)).release(5)
    for number in range(1, 4):
        ours.update(range(1000 * number))
        assert ours.match(release, 5, snapshots=3).intersection.value == pytest.approx(1000 * number, abs=100)
        with pytest.raises(KorsketchError, match="keeps its first release" if number < 3 else "spent its epsilon"):
            ours.match(sketch(range(3000)).release(5), 5, snapshots=3)
