"""Keep BLAS to one thread, as it is in an agent's process. More would change the order of long sums.

threadpoolctl does that for every library but Apple's Accelerate, which NumPy uses from macOS 14. That has a
switch of its own from macOS 15, for the calling thread only. Before, it obeys only a variable that was set
when it was loaded.
"""

import functools
import os
import sys
import threading
import warnings
from typing import Any

from byzopt.core.processes import ACCELERATE_THREADS

_ACCELERATE = "/System/Library/Frameworks/Accelerate.framework/Accelerate"
# BLAS_THREADING_SINGLE_THREADED.
_SINGLE_THREADED = 1


class OneThread:
    """The limit, from `hold` until `release`. Either may be called at any time."""

    def __init__(self) -> None:
        self._limit: Any = None
        # What Accelerate's switch was, in each thread that has held the limit.
        self._switched: dict[int, int] = {}

    def hold(self) -> None:
        if self._limit is None:
            self._limit = _libraries(len(sys.modules)).limit(limits=1)
        if sys.platform == "darwin" and (accelerate := _accelerate()):
            self._switched.setdefault(threading.get_ident(), accelerate.BLASGetThreading())
            accelerate.BLASSetThreading(_SINGLE_THREADED)

    def release(self) -> None:
        if self._limit is not None:
            self._limit.restore_original_limits()
            self._limit = None
        if (before := self._switched.pop(threading.get_ident(), None)) is not None:
            _accelerate().BLASSetThreading(before)


@functools.lru_cache(maxsize=1)
def _libraries(modules: int) -> Any:
    """Looking for them takes milliseconds, so it is done again only once more modules have been imported."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@functools.cache
def _accelerate() -> Any:
    """The library, if NumPy uses it and it has the switch. Warns if nothing keeps it to one thread."""
    import ctypes

    import numpy as np

    built_with: Any = np.show_config("dicts")
    name = built_with.get("Build Dependencies", {}).get("blas", {}).get("name", "")
    # conda-forge's NumPy names no library. Its BLAS is Accelerate if it is none that threadpoolctl knows.
    if name != "accelerate" and _libraries(len(sys.modules)).select(user_api="blas").info():
        return None
    try:
        library = ctypes.CDLL(_ACCELERATE)
    except OSError:
        return None
    if hasattr(library, "BLASSetThreading"):
        return library
    if os.environ.get(ACCELERATE_THREADS) != "1":
        warnings.warn(
            "NumPy uses Accelerate, whose threads cannot be limited from here before macOS 15. On large "
            "problems the last bits may then differ between engines, and in a replay. To prevent that, start "
            f"Python with {ACCELERATE_THREADS}=1 in its environment",
            stacklevel=1,
        )
    return None
