"""The weights with which an agent mixes its in-neighbours. Its own weight is what they leave of 1."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from byzopt.core import catalog
from byzopt.core.errors import InputError, suggest
from byzopt.rules import Rule

EQUAL = "equal"
METROPOLIS = "metropolis"
# Weights that are meant to sum to 1 may have been written with six or seven digits, as in 0.3333334.
_ROUNDING = 1e-5


class InLink(NamedTuple):
    """What the weight of an in-arc may depend on."""

    sender: str
    sender_in_degree: int
    attributes: Mapping[str, Any]


def takes_weights(rule: type[Rule]) -> bool:
    """Whether it has `mix_weighted`. One inherited from above its own `mix` would be another rule's."""
    return "mix_weighted" in next(vars(c) for c in rule.__mro__ if {"mix", "mix_weighted"} & vars(c).keys())


def check_rule(weights: object, rule: Rule) -> None:
    """Refuse weights that this rule would ignore."""
    if not isinstance(weights, str) or not weights:
        raise InputError(f'expected "equal", "metropolis" or the name of a link attribute, got {weights!r}')
    if weights != EQUAL and not takes_weights(type(rule)):
        names = [name for name, cls in catalog.built_in(Rule).items() if takes_weights(cls)]
        cause = f"the rule {catalog.origin(type(rule))[1] or type(rule).__name__} counts every value alike"
        if not catalog.is_built_in(type(rule)):
            cause += ", unless it defines mix_weighted(own, received, weights, beta)"
        raise InputError(f"{cause}. Leave out `weights`, or use one of {', '.join(names)}")


def weights_of(scheme: str, receiver: str, links: Sequence[InLink]) -> list[float]:
    """A weight for each in-arc: Metropolis weights, or the values of a link attribute."""
    if scheme == METROPOLIS:
        return [1 / (1 + max(len(links), link.sender_in_degree)) for link in links]
    weights = [_attribute(scheme, receiver, link) for link in links]
    total = math.fsum(weights)
    if total > 1 + _ROUNDING:
        raise InputError(
            f"{scheme!r} sums to {total:.6g} over the links into {receiver!r}. It may be at most 1, "
            "since an agent gives its own value the rest"
        )
    return [weight / total for weight in weights] if total > 1 else weights


def _attribute(name: str, receiver: str, link: InLink) -> float:
    arc = f"the link {link.sender!r} → {receiver!r}"
    if name not in link.attributes:
        raise InputError(
            f"{arc} has no attribute {name!r}; {suggest(name, [EQUAL, METROPOLIS, *link.attributes])}"
        )
    value = link.attributes[name]
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name!r} of {arc} must be a number from 0 to 1, not {value!r}")
    return float(value)
