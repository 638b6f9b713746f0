"""What each filter lets through, what each group gets, and which values match nothing."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

from korsketch.internal import brief

from ...inputs.events.filters import Filter, items_of, words_of
from ...inputs.events.source import Source
from ...inputs.events.values import field_at
from ...inputs.paths import Path
from ...inputs.shapes import share
from .names import ENOUGH_IDS, has_field, nearest, spelled
from .sample import Event, Sample, ids_of

_SHOWN_VALUES, _SHOWN_GROUPS = 3, 20
_MANY_NAMES = 30
_COMMON, _MANY_PAST = 0.02, 0.05  # of the ids
_OFTEN_BLANK = 0.1
_PATTERN = re.compile(r"[*%]|^\^|\$$|\.\+|\\[.dws]|^/.+/[a-z]?$")
Values = dict[str, list[Event]]


class Bound(NamedTuple):
    groups: int  # groups_per_id
    width: float  # of a group's interval


class Funnel:
    """Each step takes what the steps before it have let through. Shares are of the whole sample."""

    def __init__(self, sample: Sample, neighbours: Iterable[Source], bound: Bound | None) -> None:
        """`neighbours` are the sources of every stream on the topic. There is a bound where it is enforced."""
        self.lines: list[str] = []
        self.doubts: list[str] = []
        self.lone_groups = 0  # discovered ones that have one id
        self._selector, self._all, self._ids = sample.selector, sample.events, len(ids_of(sample.events))
        self._id_fields = [(each.id.place, field.path) for each in neighbours for field in each.id.fields if field.path]
        self._noun, self._is_fed, left = sample.noun, sample.is_fed, self._all
        if left:
            for each in (*self._selector.header_filters, *self._selector.filters):
                left = self._filter(each, left)
        if self._all and not left and not self.doubts and not self._is_fed:
            self.doubts.append(
                f"no {self._noun} passes all the filters at once; check where, where_not and where_header"
            )
        if left and self._selector.source.by:
            (self._discover if self._selector.source.discovers else self._group)(left)
            if bound and self._ids:
                self.lines.append(self._past(bound, left))

    def _filter(self, rule: Filter, events: list[Event]) -> list[Event]:
        is_header = rule.key == "where_header"
        key = f"{rule.key}.{rule.path[0] if is_header else spelled(rule.path)}"

        def value(event: Event) -> object:
            return event.record.header(rule.path[0]) if is_header else field_at(event.document, rule.path)

        def passes(event: Event) -> bool:
            return rule.matches(value(event)) == rule.keeps_matches

        def words(event: Event) -> list[str]:
            items = [] if rule.matches(value(event)) else items_of(value(event))
            return [word for item in items[1:] or items for word in words_of(item)[:1]]

        left, others = list(filter(passes, events)), _by_value(events, words)
        shown = self._shown(others, rule.path, is_header)
        self.lines.append(f"{key} lets through {self._shares(left)}" + self._listed(shown, "; it does not match"))
        if len(rule.condition.words) > 1 and not rule.condition.truths and not self._holds_ids(rule.path, is_header):
            fold = str.casefold if rule.ignore_case else str
            seen = {fold(word) for event in self._all for item in items_of(value(event)) for word in words_of(item)}
            if unused := sorted(word for word in rule.condition.words if fold(word) not in seen):
                self.lines.append(f"{key} lists {brief(', '.join(unused))}, which no {self._noun} has")
        doubt = self._absence(key, rule.path, is_header, rule.keeps_matches) or _case(key, others, shown, rule.words)
        if not doubt and not self._is_fed and not any(map(passes, self._all)):
            doubt = f"{key} lets no {self._noun} through; check the name, and the spelling of the values"
        if not doubt and not rule.keeps_matches and events:
            doubt = self._leak(key, rule, list(map(value, events)))
        if doubt:
            self.doubts.append(doubt)
        return left

    def _leak(self, key: str, rule: Filter, values: list[object]) -> str | None:
        """Signs that `where_not` lets through what it was meant to stop."""
        seen = {word.casefold() for value in values for item in items_of(value) for word in words_of(item)}
        if patterns := sorted(w for w in rule.condition.words if _PATTERN.search(w) and w.casefold() not in seen):
            word = "" if self._holds_ids(rule.path, is_header=False) else f" {brief(patterns[0])}"
            return (
                f"{key} matches whole values, and its value{word} looks like a pattern and matches nothing; use "
                "computed, with contains(), starts_with() or ends_with()"
            )
        # A flag is often absent where it is false.
        blanks = sum(value is None or (value == "" and not rule.has("")) for value in values)
        if blanks and blanks >= _OFTEN_BLANK * len(values) and not rule.condition.truths:
            return (
                f"{key} is blank in {share(blanks, len(values))} of the events, and lets those through; if they should "
                "not count, list the wanted values in where, and if they should, say so with computed"
            )
        return None

    def _past(self, bound: Bound, events: list[Event]) -> str:
        """A sample shows few of an id's events, so only the ids that it shows more than once can tell."""
        seen: dict[bytes, list[int]] = defaultdict(list)
        for event in events:
            if (group := self._selector.grouping.group_of(event.document)) is not None:
                for each in event.ids:
                    seen[each].append(group)
        telling = [set(groups) for groups in seen.values() if len(groups) > bound.groups]
        past, losses = [groups for groups in telling if len(groups) > bound.groups], defaultdict[int, float](float)
        for groups in past:
            for group in groups:
                losses[group] += 1 - bound.groups / len(groups)
        if past and (len(past) >= _MANY_PAST * len(telling) or max(losses.values()) > bound.width):
            self.doubts.append(
                "many ids are in more groups than groups_per_id, so groups will read lower than their intervals say; "
                "raise it"
            )
        if not past:
            return "no id that was seen is in more groups than groups_per_id, but a sample shows few of an id's events"
        often = "more than once" if bound.groups == 1 else f"over {bound.groups:,} times"
        of_telling = f"; of the ids seen {often}, {share(len(past), len(telling))} are" if telling else ""
        return (
            f"at least {share(len(past), len(seen) or 1)} of the ids are in more groups than groups_per_id, and so "
            f"would be missing from some: that is a lower bound{of_telling}"
        )

    def _of_groups(self, values: Values) -> tuple[Values, str | None]:
        """Those that may be printed, and the doubt about a field of `by` that no event has."""
        paths = self._selector.source.by_fields
        shown = min((self._shown(values, path, is_header=False) for path in paths), key=len)
        return shown, next(filter(None, (self._absence("by", path, is_header=False) for path in paths)), None)

    def _discover(self, events: list[Event]) -> None:
        grouping = self._selector.grouping
        groups = _by_value(
            events, lambda e: [] if (key := grouping.group_of(e.document)) is None else [grouping.names[key]]
        )
        shown, doubt = self._of_groups(groups)
        self.lone_groups = sum(len(ids_of(some)) == 1 for some in groups.values())
        named = [event for some in groups.values() for event in some]
        self.lines.append(f"{len(groups):,} groups get {self._shares(named)}" + self._listed(shown, ", such as"))
        if not doubt and len(groups) > max(len(named) / 2, _MANY_NAMES):
            doubt = "most events name a group of their own, which is too small to publish; set by to a coarser field"
        if not doubt and len(set(map(str.casefold, groups))) < len(groups):
            doubt = "some groups differ only in case, and count apart; set ignore_case = true"
        if doubt:
            self.doubts.append(doubt)

    def _group(self, events: list[Event]) -> None:
        grouping, source = self._selector.grouping, self._selector.source
        members: dict[int | None, list[Event]] = defaultdict(list)
        for event in events:
            members[grouping.group_of(event.document)].append(event)
        unlisted = members[grouping.other]
        others = _by_value(unlisted, lambda event: grouping.words(event.document)[:1])
        others.pop(source.other_group or "", None)
        places = sorted(range(len(source.groups)), key=lambda place: -len(members[place]))
        self.lines += [
            f"group {brief(source.groups[n])} gets {self._shares(members[n])}" for n in places[:_SHOWN_GROUPS]
        ]
        if rest := places[_SHOWN_GROUPS:]:
            them = [event for place in rest for event in members[place]]
            self.lines.append(f"the other {len(rest):,} groups get {self._shares(them)}")
        shown, doubt = self._of_groups(others)
        if unlisted:
            self.lines.append(f"groups does not list {self._shares(unlisted)}" + self._listed(shown, ":"))
        doubt = doubt or _case("groups", others, shown, source.groups)
        empty = [source.groups[place] for place in places if not members[place] and place != grouping.other]
        common = [value for value, some in shown.items() if len(ids_of(some)) >= _COMMON * self._ids]
        if not doubt and empty and common:
            doubt = (
                f"the group {brief(empty[0])} gets nothing, while {brief(common[0])} is common and not listed; "
                "spell groups as the events do"
            )
        if not doubt and len(members[None]) == len(events) and not self._is_fed:
            doubt = f"by, with its groups, lets no {self._noun} through; check the name, and the groups' spelling"
        if doubt:
            self.doubts.append(doubt)

    def _shares(self, events: Sequence[Event]) -> str:
        of_ids = f" and {share(len(ids_of(events)), self._ids)} of the ids" if self._ids else ""
        return f"{share(len(events), len(self._all))} of the events{of_ids}"

    def _holds_ids(self, path: Path, is_header: bool) -> bool:
        """An id in the key is often in the value too, under the same name."""
        fields = (field for place, field in self._id_fields if (place == "header") == is_header)
        return any(field[: len(path)] == path[: len(field)] for field in fields)

    def _shown(self, values: Values, path: Path, is_header: bool) -> Values:
        """Those that may be printed, the commonest first."""
        if self._holds_ids(path, is_header):
            return {}
        common = ((value, some) for value, some in values.items() if len(ids_of(some)) >= ENOUGH_IDS)
        return dict(sorted(common, key=lambda pair: -len(pair[1])))

    def _listed(self, values: Values, lead: str) -> str:
        parts = [f"{brief(value)} ({share(len(some), len(self._all))})" for value, some in values.items()]
        return f"{lead} {', '.join(parts[:_SHOWN_VALUES])}" if parts else ""

    def _absence(self, key: str, path: Path, is_header: bool, is_needed: bool = True) -> str | None:
        if is_needed and self._is_fed and not self._selector.source.other_group:
            return None
        for event in self._all:
            if path[0].encode() in event.record.all_headers() if is_header else has_field(event.document, path):
                return None
        name = nearest(path, self._all, is_header)
        cure = f"did you mean {brief(name)}?" if name else "check its name, its case, and any dots for nested fields"
        return f"{key} names a {'header' if is_header else 'field'} that no {self._noun} has; {cure}"


def _by_value(events: Iterable[Event], words: Callable[[Event], list[str]]) -> Values:
    found: Values = defaultdict(list)
    for event in events:
        for word in dict.fromkeys(words(event)):
            found[word].append(event)
    return found


def _case(key: str, others: Values, shown: Values, listed: Collection[str]) -> str | None:
    folded = set(map(str.casefold, listed))
    if not any(value.casefold() in folded for value in others):
        return None
    example = next((f", such as {brief(value)}," for value in shown if value.casefold() in folded), "")
    return f"some values{example} differ from those of {key} only in case, and do not match; set ignore_case = true"
