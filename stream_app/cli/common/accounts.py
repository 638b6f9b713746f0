"""What a stream or a merge will cost and give, in plain words."""

import math
from collections.abc import Iterator, Mapping

from korsketch.internal import Terms, colluding_epsilon, exact

from ...config.model import Config, Stream
from ...config.publishing import Exact
from ...records.claims import deployment_of
from ...stages.agreements.budgets import Histories, merges_by_member
from ...stages.agreements.costs import expected_error, planned_error
from ...stages.agreements.doubts import MILLION, lone_names
from ...stages.agreements.life import Life
from ...windows.calendar import local_time
from ...windows.schedule import Windows
from ...windows.times import DAY, LAST_TIME, format_duration, now, rfc3339

_BOUNDARIES = 4


class Accounts:
    def __init__(self, config: Config, histories: Histories, lives: Mapping[str, Life]) -> None:
        self._config, self._histories = config, histories
        self._lives, self._merges = lives, merges_by_member(histories)

    def of_all(self) -> dict[str, list[str]]:
        streams = {name: self.of_stream(stream) for name, stream in self._config.streams.items()}
        return streams | {name: self.of_merge(name) for name in self._config.merges}

    def of_stream(self, stream: Stream) -> list[str]:
        config = self._config
        publish, membership, topics = stream.publishing.publish, stream.publishing.membership, stream.topics
        what = stream.scheme.kind if publish == "sketch" else "exact count" if stream.publishing.exact else publish
        lines = [f"stream {stream.name}: {what}, from the topic{'s' * (len(topics) > 1)} {', '.join(topics)}"]
        lines += _costs(stream)
        if merges := {name: each.epsilon for name, each in config.hidden.items() if stream.name in config.merges[name]}:
            total = stream.epsilon + sum(merges.values())
            lines.append(f"with the counts of its merges ({', '.join(merges)}), an id spends {total:g} a window in all")
        if membership:
            lines += describe_alliance(membership.terms, stream.windows.snapshots)
            if (history := self._histories[stream.name]).deployed < LAST_TIME:
                lines.append(f"it claims its rounds as the deployment {deployment_of(history.registration.token)}")
        else:
            lines.append(f"expected error{' of each group' * bool(stream.source.by)}: {expected_error(stream)}")
        if matching := stream.publishing.matching:
            wait = (
                f", for which it waits up to {format_duration(matching.wait)}"
                if matching.stream and matching.wait
                else ""
            )
            lines.append(f"each window is matched with the release of {matching}{wait}; that costs no more privacy")
        if publish == "sketch" and not any(stream.name in members for members in config.merges.values()):
            lines.append(
                'it is in no merge here; if no one else merges it, publish = "count" would give '
                + expected_error(stream, publish="count")
            )
        return lines + list(self._times(stream))

    def of_merge(self, name: str) -> list[str]:
        config, members = self._config, self._config.merges[name]
        title = f"merge {name}: {', '.join(members)}"
        if terms := config.alliances.get(name):
            ours = config.streams_behind(name)  # a stream that shares has already described the alliance
            return [f"{title}; merging costs no more privacy", *([] if ours else describe_alliance(terms, 1))]
        if hidden := config.hidden.get(name):
            total = hidden.epsilon + sum(member.epsilon for member in hidden.members)
            return [
                f"{title}; their union is one more count, with a cost of its own",
                *_costs(hidden),
                f"an id that is in all its streams spends {total:g} a window on their counts and this one",
                f"expected error of the union: {expected_error(hidden)}",
                *self._times(hidden),
            ]
        strangers = [each for each in members if each not in config.streams]
        return [
            f"{title}; merging costs no more privacy",
            *(f"{each} is not in this file; someone must publish it to {config.topics.sketches}" for each in strangers),
        ]

    def _times(self, stream: Stream) -> Iterator[str]:
        history, zone = self._histories[stream.name], stream.windows.calendar
        schedule, own = history.schedule, self._lives[stream.name].own_end
        usual = stream.schedule(min(history.deployed, now()))
        is_later = bool(stream.members) and schedule.origin > usual.origin + stream.windows.step.ms // 2
        supposing = (
            ""
            if history.deployed < LAST_TIME or (stream.start is not None and not is_later)
            else ", if it is first deployed now"
        )

        def shown(moment: int) -> str:
            return local_time(moment, zone).isoformat() if zone else rfc3339(moment)

        yield f"first window: {shown(schedule.origin)}{supposing}"
        if is_later:
            yield "it comes after its streams, so it does not backfill: what they dropped cannot be known again"
        if zone and stream.windows.window.months and (day := local_time(schedule.origin, zone).day) > 1:
            yield f"its months run from day {day}, as start does; for whole months, start on the 1st"
        first, last = schedule.number(max(now(), schedule.origin) + 1), self._lives[stream.name].last
        ends = [schedule.window(number)[1] for number in range(first, first + _BOUNDARIES)]
        if ends := [end for end in ends if end <= last and end < LAST_TIME]:
            yield f"the next windows end at {', '.join(map(shown, ends))}"
        spent = last if last < own and not stream.members else stream.budget_spent_at(schedule)
        if spent < LAST_TIME and stream.budget and not (self._merges[stream.name] and last < spent):
            merges = f", with its merges ({', '.join(self._merges[stream.name])})" * (last < own)
            when = f"at {shown(spent)}{supposing}"
            yield f"the budget of {stream.budget:g} is spent{merges}, and publication stops, {when}"
        if last <= schedule.origin:
            yield "it has no window to publish"
        elif last < spent:
            yield f"the last window ends at {shown(last)}"


def describe_alliance(terms: Terms, snapshots: int) -> list[str]:
    case = {"epsilon": terms.epsilon, "streams": len(terms.keys), "honest": terms.honest, "snapshots": snapshots}
    return [
        f"alliance of {len(terms.keys)}, with the fingerprint {terms.fingerprint}; every partner must see the same",
        *promise(terms.epsilon, snapshots, terms.honest, len(terms.keys)),
        f"expected error of the union: {planned_error(publish='share', layout=terms.scheme.layout, **case)}",
    ]


def promise(epsilon: float, snapshots: int, honest: int, partners: int) -> list[str]:
    others = "any one partner" if partners - honest == 1 else f"any {partners - honest} partners together"
    return [
        f"the promise is epsilon {epsilon:g} against outsiders and {others} (honest = {honest})",
        f"if every other partner colludes, epsilon {colluding_epsilon(epsilon, snapshots, honest):.3g} remains",
    ]


def _costs(stream: Stream) -> Iterator[str]:
    windows, epsilon, groups = stream.windows, stream.epsilon, len(stream.source.groups)
    cost = f"epsilon {epsilon:g} for each {windows.window} window"
    if windows.snapshots > 1:
        cost += f", shared by {'up to ' * bool(windows.window.months)}{windows.snapshots} snapshots"
    if not windows.slides and windows.window.ms < DAY:
        cost += f"; {epsilon * DAY / windows.window.ms:g} a day for an id that is in every window"
    yield cost
    if settings := stream.publishing.exact:
        yield from _costs_of_exact(stream, settings)
        return
    a_visit = windows.panes if windows.slides else 1
    a_day = a_visit - 1 + _steps_a_day(windows)
    lies = f", as it lies in {a_visit:,} windows" if windows.slides else ""
    per_id = stream.publishing.groups_per_id
    yield f"one visit spends {epsilon * a_visit / per_id:.4g}{lies}; a day of visits spends up to {epsilon * a_day:g}"
    if groups:
        each = f"each of its {groups:,} groups gets epsilon {epsilon / per_id:.3g}"
        if per_id < groups:
            yield f"{each}, on your word that an id is in at most {per_id} a window, which nothing enforces"
            yield f"in the worst case an id is in all, and spends {epsilon * groups / per_id:g} a window"
        else:
            yield f"{each}, so an id in all spends {epsilon:g} a window: the worst case"


def _costs_of_exact(stream: Stream, settings: Exact) -> Iterator[str]:
    windows, epsilon, bound = stream.windows, stream.epsilon, stream.publishing.groups_per_id
    if settings.cohorts:
        yield f"the promise covers an id's whole history, at epsilon {epsilon:g} for each window that it is in"
        most = epsilon * (settings.cohorts + 1.5)
        yield f"one visit can change how its id is counted in {settings.cohorts + 2} windows, and spend up to {most:g}"
    else:
        a_visit = windows.panes if windows.slides else 1
        a_day = epsilon * (a_visit - 1 + _steps_a_day(windows))
        yield f"one visit spends up to {epsilon * a_visit:.4g}; a day of visits spends up to {a_day:g}"
    if stream.source.by and not stream.members:
        yield f"an id counts in at most {bound:,} of the groups a window, which is enforced"
    if settings.delta:
        least = exact.Discovery(epsilon, settings.delta, bound).threshold
        yield f"the promise is (epsilon {epsilon:g}, delta {settings.delta:g}): a group is named at {least:,} noisy ids"
        yield f"of a million names that one id each has, expect {lone_names(stream, MILLION):.2g} in a window's figures"
    kept = f"{settings.cohorts + 1} windows" if settings.cohorts else "its window is published"
    yield f"it keeps each id's hash, which is personal data, {'for' if settings.cohorts else 'until'} {kept}"


def _steps_a_day(windows: Windows) -> int:
    """The most that a day meets, from midnight to midnight in the stream's zone or else in UTC."""
    step, grain = windows.step.ms, math.gcd(windows.step.ms, DAY)
    offset = 0 if windows.calendar else -(windows.start or 0) % grain
    latest_midnight = step - grain + offset  # after a step's start
    return -(-(latest_midnight + DAY) // step)
