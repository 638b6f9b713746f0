"""Vectors: a noisy number of ids in each bucket. That is the WFA's Vector of Counts, made to run."""

from .packing import pack, unpack
from .vector import KIND, Buckets, NoisyVector, check_merge, scheme_of

__all__ = ["KIND", "Buckets", "NoisyVector", "check_merge", "pack", "scheme_of", "unpack"]
