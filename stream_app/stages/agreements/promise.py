"""One promise over every stream and merge that a prefix has had.

Lemma: while every worker's file passes `check_promise`, all that is published is (ε, δ)-private for any change in what
one id did within one `period`.
Proof. A stream in the file counts every window that it has drafted or may still draft, and one that the file lacks
counts as running on until it is removed. A worker checks again once its registrations are in the log and it has read
that to the end, so of two that add streams at once, the later sees both. The accountant's bound holds for any choice of
later streams that keeps it under the limit.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from msgspec import structs

from korsketch import KorsketchError
from korsketch.internal import Loss

from ...config.model import Config, Stream
from ...config.privacy import Privacy
from ...windows.times import LAST_TIME, format_duration
from .budgets import Histories
from .exposure import ENDLESS, Exposure, Run
from .life import FAR, Life, lives
from .registration import registered_cost

_SHOWN = 20  # streams in one message
_TRIES = 12
_LEAST = 1e-4  # epsilon that a stream may have


class Total(NamedTuple):
    loss: Loss
    parts: dict[str, tuple[int, Loss]]  # in the worst span, each stream's windows and their cost; the largest first


def rounded_up(epsilon: float) -> str:
    """To three digits. A promise must not be quoted too low."""
    if not 0 < epsilon < math.inf:
        return f"{epsilon:g}"
    places = max(2 - math.floor(math.log10(epsilon)), 0)
    return f"{math.ceil(round(epsilon * 10**places, 6)) / 10**places:,.12g}"


def _possible(life: Life) -> int:
    """The windows that it has drafted or may still draft."""
    history = life.history
    last = min(life.planned, life.ending) if life.stream else life.ending
    return ENDLESS if last >= FAR else max(history.schedule.number(last + 1), life.windows_spent)


class Account:
    """Of all windows that may ever be drafted, or with `so_far` of those that have been."""

    def __init__(self, found: Mapping[str, Life], span: int | None, so_far: bool = False) -> None:
        self._firsts = {name: life.history.registration for name, life in found.items()}
        counts = (life.windows_spent if so_far else _possible(life) for life in found.values())
        pairs = zip(self._firsts.values(), counts, strict=True)
        self._exposure = Exposure([Run.of(r.windows, r.origin, n, r.cohorts, span) for r, n in pairs], span)
        self._costs = {name: registered_cost(first) for name, first in self._firsts.items()}

    def total(self, epsilons: Mapping[str, float] | None = None) -> Total:
        """Some streams may be given another epsilon."""
        others = {n: registered_cost(structs.replace(self._firsts[n], epsilon=e)) for n, e in (epsilons or {}).items()}
        costs = self._costs | others
        loss, counts = self._exposure.worst(list(costs.values()))
        parts = [(name, (count, cost * count)) for (name, cost), count in zip(costs.items(), counts, strict=True)]
        return Total(loss, dict(sorted(parts, key=lambda part: -float(part[1][1].rates))))


def spent(config: Config, found: Mapping[str, Life]) -> tuple[float, float]:
    """The ε and δ of all that has been drafted: in the worst period of [privacy], or else added up."""
    privacy = config.privacy
    loss = Account(found, privacy.period if privacy else None, so_far=True).total().loss
    if privacy and privacy.delta and (epsilon := loss.epsilon(privacy.delta)) < math.inf:
        return epsilon, privacy.delta
    return float(loss.rates), float(loss.delta)


def scope(privacy: Privacy) -> str:
    return f"within any {format_duration(privacy.period)}" if privacy.period else "over all time"


def check_promise(config: Config, histories: Histories) -> None:
    """Refuses a file that could pass its [privacy]. Every stream of the file must have a history."""
    if not (privacy := config.privacy):
        return
    found = lives(config, histories)
    endless = [name for name, life in found.items() if _possible(life) == ENDLESS]
    if endless and not privacy.period:
        name = min(endless, key=lambda name: (bool(histories[name].registration.members), name))
        cure = "give it an end or a budget" if found[name].stream else "end it with `korsketch remove`"
        raise KorsketchError(
            f"privacy: {_section(found[name])} never ends, so no epsilon holds over all time; {cure}, or add a line "
            'such as period = "365d"'
        )
    account = Account(found, privacy.period)
    total = account.total()
    if (epsilon := total.loss.epsilon(privacy.delta)) == math.inf:
        parts = [f"{name} {float(loss.delta):.3g}" for name, (_, loss) in total.parts.items() if loss.delta]
        raise KorsketchError(
            f"privacy.delta: discovered groups take {float(total.loss.delta):.3g} {scope(privacy)} ({_some(parts)}), "
            f"and may take only half of {privacy.delta or 0:g}; lower the streams' own delta, or raise this one"
        )
    if epsilon > privacy.epsilon:
        raise KorsketchError(
            f"privacy.epsilon: the streams could reveal epsilon {rounded_up(epsilon)} of one id {scope(privacy)}, and "
            f"the limit is {privacy.epsilon:g}. Alone, each would reveal: {parts_of(total, privacy.delta)}. "
            + _cure(privacy, found, account, epsilon)
        )


def parts_of(total: Total, delta: float | None) -> str:
    def alone(windows: int, loss: Loss) -> str:
        epsilon = replace(loss, delta=Loss().delta).epsilon(delta)
        return f"{rounded_up(epsilon)} in {windows:,} window{'s' if windows > 1 else ''}"

    shown = [(name, part) for name, part in total.parts.items() if part[0]]
    return _some([f"{name} {alone(*part)}" for name, part in shown[:_SHOWN]], len(shown))


def _some(parts: list[str], count: int = 0) -> str:
    more = (count or len(parts)) - _SHOWN
    return ", ".join(parts[:_SHOWN]) + (f", and {more:,} more" if more > 0 else "")


def _section(life: Life) -> str:
    first = life.history.registration
    section = f"{'merges' if first.members else 'streams'}.{first.stream}"
    return section if life.stream else f"{section}, which this file lacks,"


def _cure(privacy: Privacy, found: Mapping[str, Life], account: Account, epsilon: float) -> str:
    """Only a stream that is not yet deployed can take another epsilon. A share's is its alliance's."""
    free = {
        name: life.stream
        for name, life in found.items()
        if life.stream and life.history.deployed == LAST_TIME and not life.stream.membership
    }
    absent = [name for name, life in found.items() if not life.stream and _possible(life) > life.windows_spent]
    others = "raise the limit" + ("" if privacy.delta else ", add delta = 1e-6")
    if absent:
        others += f", use `korsketch remove` on {_some(absent)}, which count as running on,"
    others += " or give streams an earlier end"
    if not (fitting := _fitting(privacy, account, {name: stream.epsilon for name, stream in free.items()}, epsilon)):
        return f"A deployed stream keeps its epsilon for life, so {others}"
    shown = sorted(fitting, key=lambda name: -fitting[name])[:_SHOWN]
    values = [f"{n}: epsilon = {fitting[n]:g} (off by {_error(free[n], fitting[n])})" for n in shown]
    rest = ", in the same ratio" if len(fitting) > _SHOWN else ""
    budgets = ", with each budget lowered in the same ratio" if any(stream.budget for stream in free.values()) else ""
    return f"These would fit{budgets}: {_some(values, len(fitting))}{rest}. Or {others}"


def _error(stream: Stream, epsilon: float) -> str:
    return replace(stream.output, epsilon=epsilon).error(stream.windows.snapshots)


def _fitting(privacy: Privacy, account: Account, epsilons: dict[str, float], epsilon: float) -> dict[str, float]:
    """Those values, all lowered in one ratio. The total is close to a power of that, so a few tries find it."""
    best: dict[str, float] = {}
    aim, ratio, before = 0.995 * privacy.epsilon, privacy.epsilon / epsilon, (1.0, epsilon)
    for _ in range(_TRIES if epsilons else 0):
        values = {name: _rounded_down(max(each * ratio, _LEAST)) for name, each in epsilons.items()}
        total = account.total(values).loss.epsilon(privacy.delta)
        if total <= privacy.epsilon and sum(values.values()) > sum(best.values()):
            best = values
        if 0.98 * privacy.epsilon <= total <= privacy.epsilon or total == before[1]:
            break
        power = math.log(total / before[1]) / math.log(ratio / before[0])
        before, ratio = (ratio, total), ratio * (aim / total) ** (1 / max(power, 0.05))
    return best


def _rounded_down(epsilon: float) -> float:
    places = 2 - math.floor(math.log10(epsilon))
    return float(f"{math.floor(epsilon * 10.0**places) / 10.0**places:.3g}")
