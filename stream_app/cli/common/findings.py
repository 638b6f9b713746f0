"""What `check` has found, printed with what matters first."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from ...config.model import Config
from ...stages.agreements.doubts import Doubt

_WARNING = "warning:"
_OWN_LINES = 2  # what it is, and what it costs
_MANY = 3  # streams that have a line in common, before it is said once for all


class Findings:
    def __init__(self, config: Config) -> None:
        self._config = config
        self.notes: dict[str, list[str]] = defaultdict(list)  # by stream or merge
        self.general: list[str] = []

    def doubt(self, doubts: Iterable[Doubt]) -> None:
        for name, text, *_ in doubts:
            self.notes[name].append(
                f"{_WARNING} {'merges' if name in self._config.merges else 'streams'}.{name}: {text}"
            )

    @property
    def warnings(self) -> list[str]:
        return [line for lines in (self.general, *self.notes.values()) for line in lines if line.startswith(_WARNING)]

    def lines(self, accounts: dict[str, list[str]]) -> Iterator[str]:
        """Given each name's account, which begins with its title."""
        yield from self.warnings
        details = {
            name: [line for line in (*account[_OWN_LINES:], *self.notes[name]) if not line.startswith(_WARNING)]
            for name, account in accounts.items()
        }
        uses = Counter(line for lines in details.values() for line in set(lines))
        shared: dict[str, list[str]] = defaultdict(list)
        for name, (title, *account) in accounts.items():
            yield title
            yield from (f"  {line}" for line in account[: _OWN_LINES - 1])
            for line in dict.fromkeys(details[name]):
                if uses[line] < _MANY:
                    yield f"  {line}"
                else:
                    shared[line].append(name)
        alike: dict[tuple[str, ...], list[str]] = defaultdict(list)
        for line, names in shared.items():
            alike[tuple(names)].append(line)
        for some, lines in sorted(alike.items(), key=lambda item: -len(item[0])):
            yield f"each of {'them' if len(some) == len(accounts) else ', '.join(some)}:"
            yield from (f"  {line}" for line in lines)
        yield from (line for line in self.general if not line.startswith(_WARNING))
