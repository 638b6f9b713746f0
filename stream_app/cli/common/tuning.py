"""How a command's process is set up for work on slices of input. A program that only imports us is left alone."""

import ctypes
import gc
import os
import platform
import sys

_M_ARENA_MAX = -8  # of glibc's malloc.h


def tune_process() -> None:
    """Before NumPy is imported, and before any thread starts."""
    # Each slice makes thousands of short-lived objects with no cycles. Collecting among them is waste.
    gc.set_threshold(50_000)
    # Our matrices are small, and each thread of OpenBLAS would spin for a while at the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        # With an arena each, no thread could use what another has freed, and a backfill's peaks would add up.
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
        bytes(30 * 2**20)  # having freed so large a block, it keeps one slice's pages for the next
