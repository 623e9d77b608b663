"""Record a built-in algorithm's update as a list of operations, which `kernels/network/fused.c` repeats.

The algorithm stays written once, in Python. Its `update` is called a single time, with stand-ins for the
agent and its vectors. They compute nothing, and note each sum, product, mix and gradient that is asked of
them. So an algorithm can be traced only if it does the same at every tick, whatever its values are.
"""

import copy
import struct
from enum import IntEnum
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from byzopt.algorithms import Algorithm
from byzopt.algorithms.running.states import StateLayout
from byzopt.core.catalog import is_built_in
from byzopt.scenario.schema import Scenario

# These two are as `Operation` in network.h, which says what each code does.
_Code = IntEnum("_Code", "LOAD STORE MIX FILTER GRADIENT PROJECT ADD SUBTRACT SCALE STEP", start=0)
_OPERATION = struct.Struct("=3qd")


class TracedUpdate(NamedTuple):
    """An update. With no operations, it is left to Python."""

    operations: bytes = b""
    # The bytes that follow the vectors in each packed state.
    tail: int = 0


def trace_of(scenario: Scenario) -> TracedUpdate:
    """The update that all of a scenario's agents make, if there is one and it can be traced."""
    algorithms = {scenario.algorithm, *scenario.algorithms()}
    is_traceable = all(is_built_in(type(each)) and each._byzopt_is_traceable for each in algorithms)
    # The C would call a batched rule for one agent at a time, and would not count a plug-in step's calls.
    has_plug_in = scenario.batches(scenario.rule) or not is_built_in(type(scenario.step))
    if not is_traceable or has_plug_in or scenario.layout.addressed:
        return TracedUpdate()
    return _trace(scenario.algorithm, scenario) if len(set(map(repr, algorithms))) == 1 else TracedUpdate()


def _trace(algorithm: Algorithm, scenario: Scenario) -> TracedUpdate:
    layout = algorithm._byzopt_layout(scenario.dimension, compressed=False)
    example = bytes(layout.row) if scenario.all_plain else _example_state(algorithm, layout)
    offsets = dict(zip(layout.unpack(example), layout.offsets(example), strict=True))
    agent: Any = _Agent(layout, scenario.beta, is_constrained=scenario.constraint is not None)
    state = {name: _StateEntry(agent, name, offset) for name, offset in offsets.items()}
    heard: Any = {name: name for name in layout.sends}
    traced: Any = copy.copy(algorithm)
    traced._filter = agent.filter
    result = traced.update(agent, state, heard)
    result["x"] = agent.project(result["x"])
    for name, register in [(name, vector.register) for name, vector in result.items()]:
        agent.note(_Code.STORE, register, offsets[name])
    return TracedUpdate(b"".join(agent.operations), max(len(example) - layout.front, 0))


def _example_state(algorithm: Algorithm, layout: StateLayout) -> bytes:
    """It shows where each entry lies."""
    agent: Any = SimpleNamespace(step=0.0, gradient=np.zeros_like)
    return layout.pack(algorithm.start(agent, np.zeros(layout.dimension)), "start")


class _StepSize(NamedTuple):
    """Stands for the step size of this tick, or of one that is `ahead`."""

    ahead: int


class _Vector:
    """Stands for the result of an operation, whose index is its `register`."""

    def __init__(self, agent: "_Agent", register: int) -> None:
        self._agent, self.register = agent, register

    def __add__(self, other: "_Vector") -> "_Vector":
        return self._agent.note(_Code.ADD, self.register, other.register)

    def __sub__(self, other: "_Vector") -> "_Vector":
        return self._agent.note(_Code.SUBTRACT, self.register, other.register)

    def __rmul__(self, factor: float | _StepSize) -> "_Vector":
        if isinstance(factor, _StepSize):
            return self._agent.note(_Code.STEP, self.register, factor.ahead)
        return self._agent.note(_Code.SCALE, self.register, factor=factor)

    def __bool__(self) -> bool:
        raise TypeError("an update that depends on its values cannot be traced")


class _StateEntry(_Vector):
    """Stands for an entry of the state. It is loaded only if something is computed from it."""

    def __init__(self, agent: "_Agent", name: str, offset: int) -> None:
        self._agent, self.name, self._offset = agent, name, offset

    @cached_property
    def register(self) -> int:  # type: ignore[override]
        return self._agent.note(_Code.LOAD, 0, self._offset).register


class _Agent:
    """Stands for an `AgentView`. What it lacks, such as `tick` or `rng`, cannot be traced."""

    step, next_step = _StepSize(0), _StepSize(1)

    def __init__(self, layout: StateLayout, beta: int, *, is_constrained: bool) -> None:
        self.beta = beta
        self.operations: list[bytes] = []
        self._layout, self._is_constrained = layout, is_constrained
        self._mixes = 0
        self._projected: _Vector | None = None

    def note(self, code: _Code, first: int, second: int = 0, *, factor: float = 0.0) -> _Vector:
        self.operations.append(_OPERATION.pack(code, first, second, factor))
        return _Vector(self, len(self.operations) - 1)

    def mix(self, own: _StateEntry, received: str) -> _Vector:
        assert own.name == received, "an entry is mixed with the same part of the messages"
        self._mixes += 1
        return self.note(_Code.MIX, self._mixes - 1, self._layout.parts[received].start)

    def filter(self, own: _StateEntry, received: str, beta: int) -> _Vector:
        """Stands for `Filtering._filter`."""
        assert own.name == received, "an entry is filtered with the same part of the messages"
        return self.note(_Code.FILTER, 0, self._layout.parts[received].start)

    def gradient(self, x: _Vector) -> _Vector:
        return self.note(_Code.GRADIENT, x.register)

    def project(self, x: _Vector) -> _Vector:
        if self._is_constrained and x is not self._projected:
            assert self._projected is None, "an update projects once"
            x = self._projected = self.note(_Code.PROJECT, x.register)
        return x
