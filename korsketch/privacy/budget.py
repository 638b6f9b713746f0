"""A sketch's ε. Every way out of a sketch passes through it."""

from typing import NamedTuple

from ..errors import KorsketchError
from .claims import Claims


class Cost(NamedTuple):
    output: str  # what it is spent on, such as "release"
    epsilon: float
    snapshots: int


class Budget:
    def __init__(self) -> None:
        self.spent = 0  # snapshots
        self._cost: Cost | None = None
        self._claims = Claims()

    def check(self, cost: Cost) -> None:
        first = self._cost or cost
        if self.spent == first.snapshots:
            raise KorsketchError(
                f"this sketch has spent its epsilon of {first.epsilon:g}; reuse the {first.output} that you have, or "
                "next time pass snapshots=k to each of k calls"
            )
        if cost != first:
            raise KorsketchError(
                f"this sketch first gave a {first.output} with epsilon={first.epsilon:g}, snapshots={first.snapshots}; "
                "pass the same, to the same method"
            )
        if not self._claims.take():
            raise KorsketchError(
                "a fork gave another process this sketch too, and only one may spend its epsilon; reuse what that "
                "one published, or make each sketch in the process that uses it"
            )

    def spend(self, cost: Cost) -> None:
        self.check(cost)
        self._cost, self.spent = cost, self.spent + 1
