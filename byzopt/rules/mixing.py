"""Apply a rule the way every agent does."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from byzopt.core.arrays import Array, real
from byzopt.core.errors import InputError, RunError, at_key
from byzopt.core.kinds import Context
from byzopt.core.specs import build, convert
from byzopt.rules import Rule, run_kernel

# Building a rule costs more than a fast mix, so those with no state or parameters are kept.
_built_rules: dict[tuple[str, int, int, int], Rule] = {}


def mix(rule: Rule, own: Array, received: Array, beta: int) -> Array:
    """Replace each non-finite row by `own`, then mix. With too few rows, the result is `own`.

    Leaving a bad row out instead could leave too few values to mix, and consensus would never come.
    """
    if len(received) < rule.needs(len(own), beta):
        return own.copy()
    finite = np.isfinite(received)
    if np.count_nonzero(finite) < finite.size:
        received = np.where(finite.all(axis=1, keepdims=True), received, own)
    return mix_finite(rule, own, received, beta)


def mix_finite(rule: Rule, own: Array, received: Array, beta: int) -> Array:
    """`rule.mix`, by its kernel where it has one."""
    mixed = run_kernel(rule._byzopt_kernel(len(received), len(own), beta), own, received)
    return real(rule.mix(own, received, beta), "mix() returned") if mixed is None else mixed


def aggregate(rule: str | Mapping[str, Any], own: ArrayLike, received: ArrayLike, beta: int = 1) -> Array:
    """Mix `own`, shape (d,), with `received`, shape (m, d), as an agent would.

    `rule` is a kind, or a table as in a scenario. A non-finite row stands for `own`, and with too few
    rows to mix, the result is `own`.

    >>> aggregate("hull", [0.0], [[1.0], [2.0], [1e300]], beta=1)
    array([1.])
    """
    state, values = _numbers(own, "own"), _numbers(received, "received")
    if state.ndim != 1 or not state.size or np.count_nonzero(np.isfinite(state)) < state.size:
        raise InputError("must be a list of finite numbers", key="own")
    if not values.size:
        values = values.reshape(0, len(state))
    if values.shape[1:] != state.shape:
        raise InputError(f"has shape {values.shape}, but must be (m, {len(state)})", key="received")
    plain = isinstance(rule, str) and type(beta) is int and ":" not in rule
    key = (str(rule), len(values), len(state), beta)
    made = _built_rules.get(key) if plain else None
    if made is None:
        with at_key("beta"):
            beta = convert(beta, int, Context(), {"ge": 0})
        with at_key("rule"):
            made = build(Rule, rule, Context(dimension=len(state), beta=beta))
            if len(values) >= made.needs(len(state), beta):
                made.check_cost(len(values), len(state), beta)
        if plain and not made.remembers and len(_built_rules) < 1000:
            _built_rules[key] = made
    return mix(made, state, values, beta)


def _numbers(values: ArrayLike, name: str) -> Array:
    try:
        return np.asarray(real(values, name), dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError, RunError):
        raise InputError("must be an array of real numbers", key=name) from None
