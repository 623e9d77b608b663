"""The lies of attacks that never look at the states, kept for later runs in this process.

A sweep or a search meets the same ones under every rule, and making them takes far longer than the tick.
"""

import functools

from byzopt.node.liar import Liar
from byzopt.node.raw_lies import RawLie

# So many lies, of at most so many coordinates, take about 15 MB.
_MOST_LIES = 2**15
_MOST_DIMENSION = 8

Lies = list[bytes | RawLie]


class KeptLies:
    """Each liar's lies, by its `script` and the tick. When it is full, it starts again."""

    def __init__(self) -> None:
        self._by_script: dict[bytes, dict[int, Lies]] = {}
        self._count = 0

    def of(self, liar: Liar, tick: int, states: bytes) -> Lies:
        """`liar.lies(tick, states)`, but for the content of raw messages, which the C only counts."""
        script = liar.script
        if script is None or liar.config.dimension > _MOST_DIMENSION:
            return liar.lies(tick, states)
        by_tick = self._by_script.setdefault(script, {})
        if (lies := by_tick.get(tick)) is None:
            lies = by_tick[tick] = list(map(_without_content, liar.lies(tick, states)))
            self._count += 1 + len(lies)
            if self._count > _MOST_LIES:
                self._by_script, self._count = {}, 0
        return lies


def _without_content(lie: bytes | RawLie) -> bytes | RawLie:
    return lie._replace(messages=_blanks(len(lie.messages))) if isinstance(lie, RawLie) else lie


@functools.lru_cache(maxsize=8)
def _blanks(count: int) -> list[bytes]:
    return [b""] * count


KEPT_LIES = KeptLies()
