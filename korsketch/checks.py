"""The checks of arguments that the service makes too, before it reads anything. Each gives the checked value."""

from .alliances.terms import checked_honest as honest
from .alliances.terms import checked_terms as terms
from .alliances.terms import checked_text as text
from .errors import number, one_of, whole_number
from .ids.canonical import checked_steps as steps
from .ids.weights import TWO_WEIGHTS
from .ids.weights import checked_weight as weight
from .privacy.noise import checked_cost as cost

__all__ = ["TWO_WEIGHTS", "cost", "honest", "number", "one_of", "steps", "terms", "text", "weight", "whole_number"]
