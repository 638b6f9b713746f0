"""The three ways in which a stream's sketch can leave its owner, and the keys that each takes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from korsketch import KorsketchError, Layout, PartnerKey, Release
from korsketch.internal import RawSketches, Scheme, Terms, WeightTable, checks, wire

from ..inputs.files.text import read_small_text
from ..windows.times import DAY, HOUR
from .alliances import load_alliance
from .sketches import SKETCH_KEYS, SketchSettings, read_scheme
from .table import Table

_MATCH_KEYS = ("match_file", "match_stream", "match_wait")
PUBLISH_KEYS = ("publish", "epsilon", "groups_per_id", "alliance", "key_file", *_MATCH_KEYS, "cohorts", "max_ids")
_MAX_COHORTS, _MAX_BOUND, _USUAL_MAX_IDS = 100, 100, 20_000_000
NAME = r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,99}"  # of a stream or a merge
_FOR_COUNTS = (
    ("by", "groups", "other_group", "groups_per_id", *_MATCH_KEYS),
    'is for counts alone; set publish = "count"',
)
_FOR_SHARES = ("alliance", "key_file"), 'is for shares alone; set publish = "share"'


@dataclass(frozen=True)
class Membership:
    """A stream's place in an alliance. The key is read when first needed, as a dashboard or a merge has none."""

    terms: Terms
    key_file: Path

    @cached_property
    def key(self) -> PartnerKey:
        return PartnerKey.load(self.key_file)

    @property
    def partner(self) -> str:
        return self.terms.partner_with(self.key.public)


@dataclass(frozen=True)
class Matching:
    """Where a count finds the release to match: in a file, or in a stream of the sketches topic."""

    file: Path | None
    stream: str | None
    wait: int

    def __str__(self) -> str:
        return self.stream or str(self.file)

    def read_file(self, scheme: Scheme) -> Release:
        """It may be replaced at any time, so it is read when needed."""
        try:
            release = Release.from_json(read_small_text(str(self.file), wire.MAX_JSON_BYTES))
            RawSketches(scheme).check_release(release)
        except KorsketchError as error:
            raise KorsketchError(f"{self.file}: {error}") from None
        return release


@dataclass(frozen=True)
class Exact:
    """Of a count that keeps each id's hash."""

    max_ids: int
    delta: float | None = None
    cohorts: int = 0


@dataclass(frozen=True)
class Publishing:
    publish: str
    epsilon: float
    scheme: Scheme
    weights: WeightTable
    groups_per_id: int = 1
    membership: Membership | None = None
    matching: Matching | None = None
    exact: Exact | None = None


def read_publishing(table: Table, defaults: SketchSettings) -> Publishing:
    publish = table.choice("publish", _READERS) or "sketch"
    if table.values.get("kind") != "exact":
        table.forbid(("delta", "cohorts", "max_ids"), 'is for exact counts; set publish = "count" and kind = "exact"')
        return _READERS[publish](table, defaults)
    if publish != "count":
        raise table.error("kind", 'the exact kind keeps every id, and is for counts alone; set publish = "count"')
    return _exact(table, defaults)


def read_epsilon(table: Table) -> float:
    table.require("epsilon", "1.0, the privacy cost of each window")
    with table.about("epsilon"):
        return checks.cost(table.values["epsilon"], 1)[0]


def _sketch(table: Table, defaults: SketchSettings) -> Publishing:
    table.forbid(*_FOR_COUNTS)
    table.forbid(*_FOR_SHARES)
    return Publishing("sketch", read_epsilon(table), *read_scheme(table, defaults))


def _count(table: Table, defaults: SketchSettings) -> Publishing:
    table.forbid(*_FOR_SHARES)
    scheme, weights = read_scheme(table, replace(defaults, kind="occupancy"))
    if scheme.kind.name != "occupancy":
        raise table.error("kind", "a count is always of the occupancy kind; remove this key")
    return Publishing("count", read_epsilon(table), scheme, weights, _groups_per_id(table), matching=_matching(table))


def _listed(table: Table) -> int:
    groups = table.values.get("groups")
    return len(groups) + ("other_group" in table) if isinstance(groups, list) else 0


def _groups_per_id(table: Table) -> int:
    if "delta" in table:
        table.require("groups_per_id", "1, the most groups that an id may count in")
    if not (most := _MAX_BOUND if "delta" in table else _listed(table)):
        table.forbid(["groups_per_id"], "needs groups; set by and groups")
    with table.about("groups_per_id"):
        return checks.whole_number("it", table.values.get("groups_per_id", most), 1, most) if most else 1


def _exact(table: Table, defaults: SketchSettings) -> Publishing:
    table.forbid(*_FOR_SHARES)
    table.forbid(_MATCH_KEYS, "needs a sketch, and an exact count has none; remove kind")
    table.forbid(("buckets", "levels", "weights"), "is for a sketch, and an exact count has none; choose another kind")
    if defaults.weights:
        raise table.error("kind", "an exact count has no weights; move them from [sketch] to the streams that do")
    own = table.without("kind")
    scheme, weights = read_scheme(own, replace(defaults, kind="occupancy", layout=Layout(seed=defaults.layout.seed)))
    bound, given = _groups_per_id(table), table.values
    if "delta" in table or bound < _listed(table):
        cause = "under a bound an id could leave a group, and a running count must only grow"
        table.forbid(["snapshot_every"], f"has no use here, as {cause}; change that")
    if "cohorts" in table:
        table.forbid(("by", "snapshot_every", "slide"), "has no use beside cohorts; put it in a stream of its own")
    with table.about("max_ids"):
        most = checks.whole_number("it", given.get("max_ids", _USUAL_MAX_IDS), 1, 10**9)
    with table.about("delta"):
        delta = checks.number("it", given["delta"], 1e-30, 0.01) if "delta" in table else None
    with table.about("cohorts"):
        cohorts = checks.whole_number("it", given["cohorts"], 1, _MAX_COHORTS) if "cohorts" in table else 0
    return Publishing("count", read_epsilon(table), scheme, weights, bound, exact=Exact(most, delta, cohorts))


def _matching(table: Table) -> Matching | None:
    if "match_stream" in table:
        table.forbid(["match_file"], "has no use beside match_stream, as a stream matches one release; drop one")
    else:
        table.forbid(["match_wait"], "is the wait for a stream's release; set match_stream")
    if "match_stream" not in table and "match_file" not in table:
        return None
    table.forbid(
        ["by", "groups"], "has no use in a match, as a release has no groups; make a stream for each, with where"
    )
    table.forbid(["snapshot_every"], "has no use in a match, which is made once a window; drop the match")
    stream = table.text("match_stream", NAME, "a stream's name: up to 100 letters, digits, '.', '_' and '-'")
    return Matching(table.path("match_file"), stream, table.duration("match_wait", HOUR, 0, 366 * DAY))


def _share(table: Table, defaults: SketchSettings) -> Publishing:
    table.forbid(*_FOR_COUNTS)
    table.forbid(("epsilon", *SKETCH_KEYS), "comes from the alliance's file, for all partners; set it there")
    table.require("key_file", '"ours.key", from `korsketch keygen`')
    terms, weights = read_alliance(table)
    membership = Membership(terms, table.path("key_file") or Path())
    return Publishing("share", terms.epsilon, terms.scheme, weights, membership=membership)


def read_alliance(table: Table) -> tuple[Terms, WeightTable]:
    table.require("alliance", '"alliance.toml"')
    path = table.file("alliance") or Path()
    with table.about("alliance"):
        return load_alliance(path)


_READERS: dict[str, Callable[[Table, SketchSettings], Publishing]] = {
    "sketch": _sketch,
    "count": _count,
    "share": _share,
}
