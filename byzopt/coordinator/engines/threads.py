"""Keep BLAS to one thread, as it is in an agent's process. More would change the order of long sums."""

import functools
import sys
from typing import Any


class OneThread:
    """The limit, from `hold` until `release`. Either may be called at any time."""

    def __init__(self) -> None:
        self._limit: Any = None

    def hold(self) -> None:
        if self._limit is None:
            self._limit = _libraries(len(sys.modules)).limit(limits=1)

    def release(self) -> None:
        if self._limit is not None:
            self._limit.restore_original_limits()
            self._limit = None


@functools.lru_cache(maxsize=1)
def _libraries(modules: int) -> Any:
    """Looking for them takes milliseconds, so it is done again only once more modules have been imported."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
