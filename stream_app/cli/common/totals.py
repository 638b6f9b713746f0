"""What all streams together can reveal of one id, in words that can be quoted."""

from collections.abc import Iterator, Mapping

from korsketch.internal import Loss

from ...config.model import Config
from ...stages.agreements.life import Life
from ...stages.agreements.promise import Account, rounded_up, scope
from ...windows.times import DAY

_USUAL_DELTA = 1e-6


def totals(config: Config, found: Mapping[str, Life]) -> Iterator[str]:
    privacy = config.privacy
    day, year = (Account(found, span).total().loss for span in (DAY, 365 * DAY))
    if privacy:
        loss = Account(found, privacy.period).total().loss
        if (most := loss.epsilon(privacy.delta)) <= privacy.epsilon:
            promise = f"epsilon {privacy.epsilon:g}" + (f" and delta {privacy.delta or 0:g}" if privacy.delta else "")
            yield f"The promise is {promise} {scope(privacy)}. These streams can use up to {rounded_up(most)} of it."
    delta = privacy.delta if privacy and privacy.delta and 2 * year.delta <= privacy.delta else None
    is_better = not delta and year.epsilon(_USUAL_DELTA) < 0.9 * year.rates
    also = f" (or {_words(year, _USUAL_DELTA)})" if is_better else ""
    yield (
        f"In all, everything that is published reveals at most {_words(day, delta)} of what one id did within any one "
        f"day, and at most {_words(year, delta)}{also} of what it did within any one year."
    )


def _words(loss: Loss, delta: float | None) -> str:
    epsilon, delta = (loss.epsilon(delta), delta) if delta else (float(loss.rates), float(loss.delta))
    return f"epsilon {rounded_up(epsilon)}" + (f" with delta {delta:.3g}" if delta else "")
