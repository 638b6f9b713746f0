"""Our raw sketch against someone else's release."""

from .estimator import estimate_match
from .match import NoisyMatch
from .wire import FIELDS, decode, encode

__all__ = ["FIELDS", "NoisyMatch", "decode", "encode", "estimate_match"]
