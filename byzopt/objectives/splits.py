"""Which rows go to which agent, which are held out, and which make a minibatch. All draws are keyed."""

import math
import random
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from byzopt.core import randomness
from byzopt.core.arrays import Array
from byzopt.core.errors import InputError, suggest

# Places of rows.
Places: TypeAlias = NDArray[np.intp]


def shuffled(count: int, seed: int, purpose: str) -> Places:
    """0 … count − 1 in a random order."""
    return np.argsort(randomness.uniform(count, seed, purpose), kind="stable")


def hold_out(count: int, share: float, seed: int) -> tuple[Places, Places]:
    """The rows to train on and those to test on, each in their first order."""
    held = round(share * count)
    if not 0 < held < count:
        left = "to test on" if not held else "to train on"
        raise InputError(f"{share:g} of {count:,} rows leaves none {left}", key="test")
    order = shuffled(count, seed, "test")
    return np.sort(order[held:]), np.sort(order[:held])


def minibatch(count: int, size: int, seed: int, agent: str, tick: int) -> list[int]:
    """`size` different rows of `count`: the first steps of a Fisher–Yates shuffle."""
    moved: dict[int, int] = {}
    chosen = []
    for step, draw in enumerate(randomness.uniform(size, seed, "batch", agent, tick).tolist()):
        place = step + int(draw * (count - step))
        chosen.append(moved.get(place, place))
        moved[place] = moved.get(step, step)
    return chosen


def by_label(labels: Array, agents: int, seed: int) -> list[Places]:
    """Whole classes, dealt in turn. With more agents than classes, those with one class share it evenly."""
    classes = _classes(labels, seed)
    if agents <= len(classes):
        return [np.sort(np.concatenate(classes[agent::agents])) for agent in range(agents)]
    count = len(classes)
    shares = [np.array_split(rows, len(range(first, agents, count))) for first, rows in enumerate(classes)]
    return [np.sort(shares[agent % count][agent // count]) for agent in range(agents)]


def dirichlet(labels: Array, agents: int, concentration: float, seed: int) -> list[Places]:
    """Each class is cut into the agents' shares, which are drawn from Dir(concentration, …)."""
    pieces = []
    for number, rows in enumerate(_classes(labels, seed)):
        draw = random.Random(randomness.key(seed, "dirichlet", number))
        # Gamma(a) is Gamma(a + 1) · U^(1/a). In logarithms, a small concentration does not underflow.
        logs = np.array(
            [
                math.log(draw.gammavariate(concentration + 1, 1)) + math.log1p(-draw.random()) / concentration
                for _ in range(agents)
            ]
        )
        ends = np.exp(logs - logs.max()).cumsum()
        pieces.append(np.split(rows, np.rint(ends[:-1] / ends[-1] * len(rows)).astype(np.intp)))
    return [np.sort(np.concatenate(held)) for held in zip(*pieces, strict=True)]


def _classes(labels: Array, seed: int) -> list[Places]:
    """Each class's rows, shuffled."""
    order = shuffled(len(labels), seed, "split")
    order = order[np.argsort(labels[order], kind="stable")]
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def by_owner(owners: list[str], agents: Sequence[str]) -> list[list[int]]:
    """Each agent's rows. Labels that are not the agents' names are matched only where no doubt is left."""
    groups: dict[str, list[int]] = {}
    for row, owner in enumerate(owners):
        groups.setdefault(owner, []).append(row)
    names, counted = set(agents), [str(number) for number in range(len(agents) + 1)]
    if groups.keys() <= names:
        return [groups.get(agent, []) for agent in agents]
    if names == set(counted[:-1]) and groups.keys() == set(counted[1:]):
        return [groups[str(int(agent) + 1)] for agent in agents]
    if names.isdisjoint(groups):
        if len(groups) == len(agents):
            return list(groups.values())
        cause = f"has {len(groups):,} different labels, which name no agent, for {len(agents):,} agents"
        raise InputError(f"{cause}; use the agents' names, or one label for each", key="split_by")
    stray = next(owner for owner in groups if owner not in names)
    raise InputError(
        f"{stray!r} is not an agent that has this objective; {suggest(stray, agents)}", key="split_by"
    )
