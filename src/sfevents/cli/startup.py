"""Tuning for a process that is ours alone. A program that uses the library is left as it is."""

import gc
import os
import sys
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from glibc's malloc.h


def tune_memory() -> None:
    gc.set_threshold(50_000)  # events form no cycles, and imports alone set off many collections
    # pyarrow loads NumPy, whose threads for algebra would spin though nothing uses them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if sys.platform != "linux":
        return
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # or it keeps a second heap
    with suppress(ImportError, OSError, AttributeError):  # not every Linux has glibc, or ctypes
        import ctypes

        mallopt = ctypes.CDLL(None).mallopt
        # Keep the buffers of replies for the next ones, instead of mapping each anew.
        mallopt(_M_MMAP_THRESHOLD, 16 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 32 * 2**20)
        mallopt(_M_ARENA_MAX, 1)  # or each worker would come to keep that much for itself
