"""What every way to publish gives: its keys, what it keeps for life, its draft, its figures, its cost and its words."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

from korsketch import Layout
from korsketch.internal import KINDS, HashScheme, Loss, Scheme, WeightTable, checks

from ..inputs.events.source import Source
from ..records.estimates import Figure
from ..records.sketches import Published
from ..settings.sketches import SketchSettings, read_sketch
from ..settings.table import Table
from ..windows.schedule import Windows
from .due import Due, Noised
from .words import day_of_visits, planned_error, windows_of_a_visit

Fields = Mapping[str, Any]  # of a stream's table, or of its registration
GROUP_KEYS = ("by", "groups", "other_group", "groups_per_id")
_USUAL_MAX_IDS = 20_000_000


class Given(NamedTuple):
    """A stream's table, and what has been read of the file before."""

    table: Table
    defaults: SketchSettings
    source: Source
    windows: Windows


@dataclass(frozen=True, kw_only=True)
class Output(ABC):
    """One stream's way to publish, with its settings. It comes from the file, or from the stream's registration."""

    title: ClassVar[str]  # such as "an exact count"
    cure: ClassVar[str]  # for a stream that has one of its own keys, and does not ask for it
    keys: ClassVar[tuple[str, ...]]  # that it takes. Another way's are refused
    refusals: ClassVar[dict[str, str]] = {}  # by key, where there is more to say than whose it is
    marks: ClassVar[Fields]  # the values that all its registrations have
    kept: ClassVar[tuple[str, ...]] = ()  # its own fields that are kept for life. The first is never empty
    merges_as: ClassVar[str | None] = None  # "sketch" at no cost, or "count" as one more count
    file_needs: ClassVar[str] = ""  # what a snapshot worker cannot have from the registration

    epsilon: float
    scheme: Scheme | HashScheme
    groups: tuple[str, ...] = ()
    groups_per_id: int = 1

    @classmethod
    @abstractmethod
    def is_chosen(cls, keys: Fields) -> bool:
        """Whether a stream's table asks for it, if it asks for no way that the registry lists earlier."""

    @classmethod
    @abstractmethod
    def read(cls, given: Given) -> Self: ...

    @classmethod
    def is_stored(cls, stored: Fields) -> bool:
        has_marks = all(stored[key] == value for key, value in cls.marks.items())
        return has_marks and all(stored[key] for key in cls.kept[:1])

    def stored(self) -> dict[str, Any]:
        """Its fields of the registration."""
        names = "epsilon", "groups", "groups_per_id", *self.kept
        return {name: getattr(self, name) for name in names} | self._stored_scheme() | dict(self.marks)

    @classmethod
    def restored(cls, stored: Fields) -> Self:
        names = "epsilon", "groups", "groups_per_id", *cls.kept
        return cls(scheme=cls._restored_scheme(stored), **{name: stored[name] for name in names})

    @abstractmethod
    def _stored_scheme(self) -> dict[str, Any]: ...

    @classmethod
    @abstractmethod
    def _restored_scheme(cls, stored: Fields) -> Scheme | HashScheme: ...

    def for_life(self) -> dict[str, object]:
        """Besides its scheme, by the file's key."""
        names = "epsilon", *self.kept, "groups", "groups_per_id"
        return {"publish": self.marks["publish"]} | {name: getattr(self, name) for name in names}

    def beside(self, ours: "Output | None") -> Self | None:
        """A restored one, with what only the file says. None if it cannot draft without that."""
        return self

    @abstractmethod
    def version(self, windows: Windows) -> int:
        """The oldest format that can say it."""

    @abstractmethod
    def draft(self, due: Due) -> Noised | None:
        """None while it waits. Every other call spends privacy."""

    @classmethod
    @abstractmethod
    def reads(cls, record: Published) -> bool:
        """Whether `figures` takes it, if no way that the registry lists earlier does."""

    @classmethod
    @abstractmethod
    def figures(cls, name: str, records: Sequence[Any]) -> list[Figure]:
        """Of one stream's record, or of a merge's."""

    def mismatches(self, record: Published) -> list[str]:
        """The keys, besides its scheme's, in which a record under its stream's name is at odds with it."""
        if not self.reads(record):
            return ["publish"]
        return [] if record.groups == self.groups else ["groups"]

    def united(self, members: Sequence[Any], epsilon: float) -> Self:
        """Counts its members' union. An id may be in other groups in each member, so their numbers add up."""
        per_id = min(sum(member.groups_per_id for member in members), len(self.groups) or 1)
        return replace(self, epsilon=epsilon, groups_per_id=per_id)

    @property
    def has_bound(self) -> bool:
        """Whether an id may be left out of a group that it is in."""
        return False

    @abstractmethod
    def cost(self, snapshots: int) -> Loss:
        """Of one window. The library states it beside the proof."""

    @property
    def label(self) -> str:
        return self.title.partition(" ")[2]

    @abstractmethod
    def error(self, snapshots: int) -> str:
        """How far off its figures will be, in words."""

    @abstractmethod
    def words(self, windows: Windows) -> Iterator[str]:
        """What `check` says of its cost, besides a window's ε."""


@dataclass(frozen=True, kw_only=True)
class SketchOutput(Output):
    """Its workers keep raw sketches."""

    scheme: Scheme
    weights: WeightTable | None = field(default=None, compare=False)  # a restored one knows only the digest

    def _stored_scheme(self) -> dict[str, Any]:
        return self.scheme.fields() | {"normalize": self.scheme.normalize}

    @classmethod
    def _restored_scheme(cls, stored: Fields) -> Scheme:
        kind = KINDS[checks.one_of("kind", stored["kind"], KINDS)]
        layout = Layout(stored["buckets"], stored["levels"], stored["seed"])
        return Scheme(kind, layout, stored["weights"], stored["normalize"])

    def version(self, windows: Windows) -> int:
        return 2

    def error(self, snapshots: int) -> str:
        case = {"snapshots": snapshots, "kind": self.scheme.kind.name, "layout": self.scheme.layout}
        return planned_error(epsilon=self.epsilon / self.groups_per_id, publish=self.marks["publish"], **case)

    def words(self, windows: Windows) -> Iterator[str]:
        epsilon, groups, per_id = self.epsilon, len(self.groups), self.groups_per_id
        visit = windows_of_a_visit(windows)
        lies = f", as it lies in {visit:,} windows" if windows.slides else ""
        yield f"one visit spends {epsilon * visit / per_id:.4g}{lies}; {day_of_visits(epsilon, windows)}"
        each = f"each of its {groups:,} groups gets epsilon {epsilon / per_id:.3g}"
        if per_id < groups:
            yield f"{each}, on your word that an id is in at most {per_id} a window, which nothing enforces"
            yield f"in the worst case an id is in all, and spends {epsilon * groups / per_id:g} a window"
        elif groups:
            yield f"{each}, so an id in all spends {epsilon:g} a window: the worst case"


@dataclass(frozen=True, kw_only=True)
class HashOutput(Output):
    """Its workers keep each id's hash."""

    scheme: HashScheme
    max_ids: int = 0  # of a window; 0 where only the registration is known

    @property
    def bounds(self) -> tuple[int, ...]:
        """The most groups that an id counts in: one number, or one for each member of a merge."""
        return (self.groups_per_id,)

    @property
    def times(self) -> int:
        """How many tokens it keeps for an id."""
        return 0

    @property
    def has_bound(self) -> bool:
        return self.groups_per_id < len(self.groups)

    def _stored_scheme(self) -> dict[str, Any]:
        """Released workers need a layout in every registration."""
        scheme, usual = self.scheme, Layout()
        layout = {"buckets": scheme.buckets or usual.buckets, "levels": usual.levels, "seed": scheme.seed}
        return layout | {"weights": None, "normalize": scheme.normalize}

    def beside(self, ours: Output | None) -> Self:
        return replace(self, max_ids=ours.max_ids) if isinstance(ours, HashOutput) else self

    def words(self, windows: Windows) -> Iterator[str]:
        visit = self.epsilon * windows_of_a_visit(windows)
        yield f"one visit spends up to {visit:.4g}; {day_of_visits(self.epsilon, windows)}"
        yield from self._promises()
        yield "it keeps each id's hash, which is personal data, until its window is published"

    def _promises(self) -> Iterator[str]:
        if self.groups and len(self.bounds) == 1:
            yield f"an id counts in at most {self.groups_per_id:,} of the groups a window, which is enforced"


def read_epsilon(table: Table) -> float:
    table.require("epsilon", "1.0, the privacy cost of each window")
    with table.about("epsilon"):
        return checks.cost(table.values["epsilon"], 1)[0]


def read_groups_per_id(table: Table, most: int) -> int:
    if not most:
        table.forbid(["groups_per_id"], "needs groups; set by and groups")
        return 1
    with table.about("groups_per_id"):
        return checks.whole_number("it", table.values.get("groups_per_id", most), 1, most)


def read_max_ids(table: Table) -> int:
    with table.about("max_ids"):
        return checks.whole_number("it", table.values.get("max_ids", _USUAL_MAX_IDS), 1, 10**9)


def read_hashing(given: Given, title: str, buckets: int) -> SketchSettings:
    """Of a way that keeps hashes, and so takes neither levels nor weights from `[sketch]`."""
    if given.defaults.weights:
        raise given.table.error("kind", f"{title} has no weights; move them from [sketch] to the streams that do")
    layout = Layout(buckets, 1, given.defaults.layout.seed)
    return read_sketch(given.table.without("kind"), replace(given.defaults, layout=layout))
