"""What a stream or a merge will cost and give, in plain words."""

from collections.abc import Iterator, Mapping

from korsketch.internal import Terms, colluding_epsilon

from ...config.model import Config, Stream
from ...outputs.counts import Counts
from ...outputs.releases import Releases
from ...outputs.shares import union_error
from ...records.claims import deployment_of
from ...stages.agreements.budgets import Histories, merges_by_member
from ...stages.agreements.life import Life
from ...windows.calendar import local_time
from ...windows.times import DAY, LAST_TIME, now, rfc3339

_BOUNDARIES = 4


class Accounts:
    def __init__(self, config: Config, histories: Histories, lives: Mapping[str, Life]) -> None:
        self._config, self._histories = config, histories
        self._lives, self._merges = lives, merges_by_member(histories)

    def of_all(self) -> dict[str, list[str]]:
        streams = {name: self.of_stream(stream) for name, stream in self._config.streams.items()}
        return streams | {name: self.of_merge(name) for name in self._config.merges}

    def of_stream(self, stream: Stream) -> list[str]:
        config, output, membership, topics = self._config, stream.output, stream.membership, stream.topics
        what, snapshots = output.label, stream.windows.snapshots
        lines = [f"stream {stream.name}: {what}, from the topic{'s' if len(topics) > 1 else ''} {', '.join(topics)}"]
        lines += _costs(stream)
        if merges := {name: each.epsilon for name, each in config.hidden.items() if stream.name in config.merges[name]}:
            total = stream.epsilon + sum(merges.values())
            lines.append(f"with the counts of its merges ({', '.join(merges)}), an id spends {total:g} a window in all")
        if membership:
            lines += describe_alliance(membership.terms, stream.windows.snapshots)
            if (history := self._histories[stream.name]).deployed < LAST_TIME:
                lines.append(f"it claims its rounds as the deployment {deployment_of(history.registration.token)}")
        else:
            lines.append(f"expected error{' of each group' if stream.source.by else ''}: {output.error(snapshots)}")
        if isinstance(output, Releases) and not any(stream.name in members for members in config.merges.values()):
            error = Counts(epsilon=output.epsilon, scheme=output.scheme).error(snapshots)
            lines.append(f'it is in no merge here; if no one else merges it, publish = "count" would give {error}')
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
                f"expected error of the union: {hidden.output.error(hidden.windows.snapshots)}",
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
            merges = f", with its merges ({', '.join(self._merges[stream.name])})" if last < own else ""
            when = f"at {shown(spent)}{supposing}"
            yield f"the budget of {stream.budget:g} is spent{merges}, and publication stops, {when}"
        if last <= schedule.origin:
            yield "it has no window to publish"
        elif last < spent:
            yield f"the last window ends at {shown(last)}"


def describe_alliance(terms: Terms, snapshots: int) -> list[str]:
    return [
        f"alliance of {len(terms.keys)}, with the fingerprint {terms.fingerprint}; every partner must see the same",
        *promise(terms.epsilon, snapshots, terms.honest, len(terms.keys)),
        f"expected error of the union: {union_error(terms, snapshots)}",
    ]


def promise(epsilon: float, snapshots: int, honest: int, partners: int) -> list[str]:
    others = "any one partner" if partners - honest == 1 else f"any {partners - honest} partners together"
    return [
        f"the promise is epsilon {epsilon:g} against outsiders and {others} (honest = {honest})",
        f"if every other partner colludes, epsilon {colluding_epsilon(epsilon, snapshots, honest):.3g} remains",
    ]


def _costs(stream: Stream) -> Iterator[str]:
    windows, epsilon = stream.windows, stream.epsilon
    cost = f"epsilon {epsilon:g} for each {windows.window} window"
    if windows.snapshots > 1:
        cost += f", shared by {'up to ' if windows.window.months else ''}{windows.snapshots} snapshots"
    if not windows.slides and windows.window.ms < DAY:
        cost += f"; {epsilon * DAY / windows.window.ms:g} a day for an id that is in every window"
    yield cost
    yield from stream.output.words(windows)
