"""Which attacks and link faults are compiled, and their settings as the C expects them.

Each is listed by its exact type, with the parameters that its C knows. So a subclass is left to Python, and
so is a listed kind as soon as any other parameter departs from its default.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from byzopt.attacks import Attack
from byzopt.attacks.dividing import Dissensus, Equivocate
from byzopt.attacks.fixed import Constant, Silent
from byzopt.attacks.leaning import Lean, unit
from byzopt.attacks.statistical import ALIE, IPM, quantile
from byzopt.core.arrays import joined
from byzopt.core.kinds import Kind, parameters
from byzopt.faults import links
from byzopt.kernels import Plan


class Receiver(NamedTuple):
    """An honest out-neighbour of a liar, and how many of its in-neighbours are honest and how many lie."""

    name: str
    honest: int
    liars: int


class _Layout(NamedTuple):
    known: Sequence[str]
    # From the kind, and for an attack its receivers too, to numbers and arrays that are laid end to end.
    parts: Callable[..., Sequence[Any]]


def _shifts(alie: ALIE, receivers: Sequence[Receiver]) -> list[float]:
    return [quantile(each.honest + 1, each.liars) if alie.z is None else alie.z for each in receivers]


def _lean(lean: Lean, receivers: Sequence[Receiver]) -> list[Any]:
    settings = [lean.reach, lean.distance, lean.outward, lean.local, lean.split]
    return [settings, unit(lean.direction), [each.name in lean.against for each in receivers]]


_ATTACKS: Mapping[type, _Layout] = {
    Silent: _Layout([], lambda silent, receivers: []),
    Constant: _Layout(
        ["value", "to"], lambda attack, receivers: [attack.to.get(to.name, attack.value) for to in receivers]
    ),
    Equivocate: _Layout(["offset"], lambda attack, receivers: [attack.offset]),
    Dissensus: _Layout(["epsilon"], lambda attack, receivers: [attack.epsilon]),
    ALIE: _Layout(["z"], _shifts),
    IPM: _Layout(["epsilon"], lambda attack, receivers: [attack.epsilon]),
    Lean: _Layout(["direction", "reach", "distance", "outward", "local", "split", "against"], _lean),
}

_DISTRIBUTIONS = ["normal", "uniform", "exponential", "pareto"]

# In the order of `FaultKind` in network.h, whose first is the plug-in.
_LINK_FAULTS: Mapping[type, _Layout] = {
    links.Timeout: _Layout([], lambda timeout: []),
    links.Loss: _Layout(["rate"], lambda loss: [loss.rate]),
    links.Burst: _Layout(
        ["enter", "leave", "bad_rate", "good_rate"],
        lambda burst: [burst.enter, burst.leave, burst.bad_rate, burst.good_rate],
    ),
    links.Delay: _Layout(
        ["ms", "jitter", "distribution"],
        lambda delay: [delay.ms, delay.jitter, _DISTRIBUTIONS.index(delay.distribution)],
    ),
    links.Duplicate: _Layout(["rate"], lambda duplicate: [duplicate.rate]),
    links.Reorder: _Layout(["rate", "depth"], lambda reorder: [reorder.rate, reorder.depth]),
    links.Corrupt: _Layout(["rate", "checksum"], lambda corrupt: [corrupt.rate, corrupt.checksum]),
    links.Bandwidth: _Layout(
        ["kbps", "queue", "shared"], lambda bandwidth: [bandwidth.kbps, bandwidth.queue]
    ),
}
IN_PYTHON = 0

# What the C deals with for every attack, and for every link fault.
_TIMING = ("at", "until", "on", "off")


def attack_plan(attack: Attack, receivers: Sequence[Receiver]) -> Plan | None:
    """None if it is left to Python."""
    layout = _layout(attack, _ATTACKS)
    return Plan(attack.kind, joined(layout.parts(attack, receivers))) if layout else None


def link_fault_plan(fault: links.LinkFault) -> tuple[int, Sequence[float]]:
    """Its `FaultKind`, which may be `IN_PYTHON`, and its settings."""
    layout = _layout(fault, _LINK_FAULTS)
    return (1 + list(_LINK_FAULTS).index(type(fault)), layout.parts(fault)) if layout else (IN_PYTHON, [])


def _layout(kind: Kind, layouts: Mapping[type, _Layout]) -> _Layout | None:
    layout = layouts.get(type(kind))
    if layout is None:
        return None
    for name, parameter in parameters(type(kind)).items():
        if name not in layout.known and name not in _TIMING:
            value = getattr(kind, name)
            if isinstance(value, np.ndarray) or value != parameter.default:
                return None
    return layout
