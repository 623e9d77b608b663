"""Agents that have the same objective, which is then solved for only once."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from byzopt.core import catalog
from byzopt.core.kinds import parameters
from byzopt.objectives import Objective

# Each different objective, with the number of agents that have it.
Counted: TypeAlias = Sequence[tuple[Objective, int]]


def count_equal(objectives: Sequence[Objective]) -> Counted:
    """One objective for each of `equal_groups`, in their order. `redundant` stands for its whole target."""
    return [(objectives[group[0]]._byzopt_whole(), len(group)) for group in equal_groups(objectives)]


def equal_groups(objectives: Sequence[Objective]) -> list[list[int]]:
    """The places of the objectives, grouped where they are the same function. Plug-ins may hold state."""
    groups: dict[object, list[int]] = {}
    by_identity: dict[int, list[int]] = {}
    built_in = {cls: parameters(cls) for cls in set(map(type, objectives)) if catalog.is_built_in(cls)}
    for identity, objective in dict(zip(map(id, objectives), objectives, strict=True)).items():
        key: object = identity
        if (cls := type(objective)) in built_in:
            settings = [getattr(objective, name) for name in built_in[cls]]
            key = (cls, *[None if setting is None else _key_of(setting) for setting in settings])
        by_identity[identity] = groups.setdefault(key, [])
    if len(groups) == 1:
        return [list(range(len(objectives)))]
    for place, objective in enumerate(objectives):
        by_identity[id(objective)].append(place)
    return list(groups.values())


def _key_of(setting: object) -> object:
    """Equal for equal settings. Packed rows are a long text, which `repr` would be slow to copy."""
    if isinstance(setting, str):
        return (setting,)
    return setting.tobytes() if isinstance(setting, np.ndarray) else repr(setting)
