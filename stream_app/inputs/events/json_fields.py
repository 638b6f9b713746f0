"""The former place of this name."""

from .columns import Problems

__all__ = ["Problems"]
