"""What some streams need of whole rows. It makes a row give them the id that `count` would read in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ..paths import Path
from .headers import places_of


@dataclass(frozen=True, eq=False)
class Needs:
    """Its paths have no sign of the arrays on their way. With no paths, any column may hold ids."""

    paths: Sequence[Path] = ()  # sorted
    keeps_others: bool = True
    ids: Mapping[Path, str | None] = field(default_factory=dict)  # with their types
    times: Mapping[Path, set[bool]] = field(default_factory=dict)  # with their streams' `wall_clock`
    named: Mapping[Path, set[str]] = field(default_factory=dict)  # the words of --null that a filter or a group names
    changes: dict[tuple[str, str], None] = field(default_factory=dict)  # readers note here a column, and what they did

    def places(self, names: Sequence[str]) -> dict[Path, list[int]]:
        """The fields of an event, from columns of these names. A name may be in another case, or be a whole path."""
        found: dict[Path, list[int]] = {}
        for place, name in enumerate(names if self.keeps_others else ()):
            found.setdefault((name,), []).append(place)
        for path in self.paths:
            if any(path[:size] in found for size in range(1, len(path) + 1)):
                continue
            if places := places_of(names, ".".join(path)):
                found[path] = places
            elif places := places_of(names, path[0]):
                found = {key: some for key, some in found.items() if key[0] != path[0]} | {path[:1]: places}
        return found

    def repairs(self, path: Path) -> bool:
        """Whether 17.0 is to become 17 there."""
        return not self.paths or path in self.ids or path in self.times
