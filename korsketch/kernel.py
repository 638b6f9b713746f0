"""The optional kernel, in Rust. This is the one place that decides whether it is used."""

import os
from importlib import import_module
from typing import Any

from .errors import one_of

_VARIABLE = "KORSKETCH_READER"
try:
    _module: Any = import_module("._kernel", __package__)
except ImportError:
    _module = None


def get() -> Any:
    """None where it is missing, or turned off."""
    choice = one_of(_VARIABLE, os.environ.get(_VARIABLE) or "kernel", ("kernel", "python"))
    return _module if choice == "kernel" else None


def describe() -> str:
    if get():
        return "the Rust kernel"
    if _module:
        return f"plain Python; for the faster Rust kernel, unset {_VARIABLE}"
    return "plain Python; for the faster Rust kernel, install Rust's cargo and a C compiler, then korsketch again"
