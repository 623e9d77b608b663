"""Cut a list of liars, faults or anything else down to the few that matter."""

from collections.abc import Callable, Sequence
from typing import TypeVar

T = TypeVar("T")


def fewest(items: Sequence[T], fails: Callable[[list[T]], bool]) -> list[T]:
    """A part of `items`, in their order, that still `fails` and from which no single item can be left out.

    The whole list is taken to fail. Stretches are left out, long ones first, so that k guilty items among n
    take about 2k·log₂(n) tests. Leaving out one item can make another needless, so single items are tried
    until a whole pass leaves out none. No part is tested twice, and the empty one may be. To stop early, have
    `fails` answer False from then on: whatever is returned has been seen to fail.
    """
    kept = list(range(len(items)))
    passed: set[tuple[int, ...]] = set()
    length = max(1, len(kept) // 2)
    while kept:
        before, start = len(kept), 0
        while start < len(kept):
            rest = kept[:start] + kept[start + length :]
            if tuple(rest) not in passed and fails([items[index] for index in rest]):
                kept = rest
            else:
                passed.add(tuple(rest))
                start += length
        if length == 1 and len(kept) == before:
            break
        length = max(1, min(length, len(kept)) // 2)
    return [items[index] for index in kept]
