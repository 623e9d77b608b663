"""An honest agent's tick, with no I/O. It runs with NumPy's warnings off.

v(t)   = rule(x(t), what the in-neighbours sent)
x(t+1) = v(t) − α(t)·g,  where g is a subgradient of the agent's objective at v(t)

That is the plain default: `Subgradient` with equal weights and no constraint. For speed it has a short cut
here, and another in `kernels/network`, and tests hold both to its bits. All else goes through
`algorithms/running`.
"""

import traceback
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Protocol, TypeVar

import numpy as np

from byzopt import kernels
from byzopt.algorithms import Algorithm
from byzopt.algorithms.compression import Compressor
from byzopt.algorithms.running.agent_view import AgentParts, Moment
from byzopt.algorithms.running.execution import Execution
from byzopt.algorithms.running.mixer import Mixer
from byzopt.algorithms.running.states import StateLayout
from byzopt.algorithms.steps import Step
from byzopt.core.arrays import Array, as_shaped
from byzopt.core.errors import ByzoptError, RunError
from byzopt.core.kinds import Context, Kind
from byzopt.core.specs import build
from byzopt.node import wire
from byzopt.node.codec import Codec
from byzopt.node.links import DELIVERED, Link, Network
from byzopt.node.protocol import AgentConfig, LinkConfig, Report
from byzopt.objectives import Objective
from byzopt.objectives.constraints import Constraint
from byzopt.rules import Rule

K = TypeVar("K", bound=Kind)


class Builder(Protocol):
    """As `specs.build`."""

    def __call__(self, base: type[K], spec: object, context: Context, /) -> K: ...


class Agent:
    """Knows only its own objective, β, and what comes in on its links."""

    def __init__(self, config: AgentConfig, folder: Path, make: Builder = build) -> None:
        """`make` may give an instance that other agents have too, if none of them can tell."""
        self.config = config
        self.context = Context(config.dimension, config.beta, config.seed, folder=folder)
        self.rule = make(Rule, config.rule, self.context)
        self.step = make(Step, config.step, self.context)
        self.objective = make(Objective, config.objective, self.context)
        self.network = make(Network, config.network, self.context)
        self.state = config.state
        self.links: dict[int, Link] = {}
        self.link_config = LinkConfig([], [], 1, False, None)
        self._drops_missing = self.network.missing == "drop"
        self.mixer = Mixer(self.rule, config.dimension, config.beta)
        self._compressor = build(Compressor, config.compression, self.context) if config.compression else None
        # None for the plain default.
        self.execution = None if config.algorithm is None else self._execution(self.objective, self.mixer)
        plan = None if self.execution else self.objective._byzopt_kernel()
        self._descent = kernels.descent(plan) if plan else None
        self.layout = self.execution.layout if self.execution else StateLayout(config.dimension)
        self.codec = Codec(self.layout, self._compressor, config.seed)
        # Those of the messages that it last made.
        self.bits = 0
        # To a link, a message is one long value, so that its faults apply to all the vectors together.
        self._link_context = replace(self.context, dimension=self.layout.width)
        # The names of the in-neighbours, and their weights unless they are equal.
        self._senders: tuple[str, ...] = ()
        self._weights: Array | None = None

    def _execution(self, objective: Objective, first: Mixer) -> Execution:
        """A new instance of the agent's algorithm."""
        algorithm = build(Algorithm, self.config.algorithm or {}, self.context)
        layout = algorithm._byzopt_layout(self.config.dimension, compressed=bool(self._compressor))
        return Execution(
            algorithm, self._parts(objective, first, algorithm.uses_rule), layout, self._drops_missing
        )

    @cached_property
    def parts(self) -> AgentParts:
        """Its own instances, for a batch that updates it."""
        return self.execution.parts if self.execution else self._parts(self.objective, self.mixer, True)

    def _parts(self, objective: Objective, first: Mixer, uses_rule: bool) -> AgentParts:
        config, context = self.config, self.context
        mixers = [first]

        def mixer(call: int) -> Mixer:
            if first.is_shared:
                return first
            while len(mixers) <= call:
                mixers.append(self._new_mixer())
            return mixers[call]

        constraint = build(Constraint, config.constraint, context) if config.constraint else None
        plan = objective._byzopt_kernel()
        return AgentParts(
            config.name,
            context,
            config.ticks,
            self.step,
            objective,
            constraint,
            mixer if uses_rule else None,
            self.network.deadline,
            self._compressor,
            plan and kernels.each_row(*plan, config.dimension),
        )

    def _new_mixer(self) -> Mixer:
        return Mixer(build(Rule, self.config.rule, self.context), self.config.dimension, self.config.beta)

    def follow(self, link_config: LinkConfig) -> None:
        """Take up new arcs and faults. An arc that stays keeps its link."""
        links = {}
        for arc in link_config.arcs:
            link = self.links.get(arc.sender)
            if link is None or link.arc.generation != arc.generation:
                link = Link(
                    arc,
                    self.config.name,
                    self.network,
                    self._link_context,
                    self.codec if self.layout.addressed else None,
                )
            else:
                link.update(arc)
            links[arc.sender] = link
        if len(links) != len(self.links):
            self.mixer.expect(len(links), self._drops_missing)
        self.links, self.link_config = links, link_config
        if self.execution:
            self.execution.receivers = tuple(name for _, name in link_config.named or ())
        self._senders = tuple(arc.name for arc in link_config.arcs)
        self._weights = None if link_config.weights is None else np.array(link_config.weights, np.float64)

    @property
    def started(self) -> bool:
        """Whether it has all of its state, and so has something to send."""
        return self.execution is None or len(self.state) > self.layout.row

    def start(self, tick: int) -> bytes:
        """Have the algorithm make its first state, which is returned. Call it only if not `started`."""
        assert self.execution is not None and not self.started
        self.state = self.execution.start(tick, self.state, self._senders, self._weights)
        return self.state

    def close(self) -> None:
        """Let the algorithm release what it holds."""
        if self.execution:
            self.execution.algorithm.close()

    def message(self, tick: int) -> bytes:
        """What it tells every out-neighbour, unless messages are addressed."""
        return wire.encode(tick, self.config.name, self.state[self.layout.sent])

    def messages(self, tick: int) -> dict[int, bytes]:
        """What it tells each out-neighbour that listens, if anything. It also counts their `bits`."""
        config, named = self.link_config, self.link_config.named or []
        if not (self.execution and self.layout.addressed):
            self.bits = self.codec.bits * len(named) * (not config.mute)
            return dict.fromkeys(config.receivers, self.message(tick))
        values = list(self.execution.messages(tick, self.state, self._senders, self._weights))
        encoded = {value: self.codec.encode(tick, self.config.name, value) for value in set(values) if value}
        self.bits = self.codec.bits * sum(map(bool, values)) * (not config.mute)
        sent = {number: encoded[value] for (number, _), value in zip(named, values, strict=True) if value}
        return {number: sent[number] for number in config.receivers if number in sent}

    def updates(self, tick: int) -> bool:
        return self.link_config.every > 0 and tick % self.link_config.every == 0

    def finish(self, tick: int, delivered: Sequence[bytes] | None = None) -> Report:
        """Update on what the links have taken, or on a value that each has simply `delivered`."""
        if delivered is not None:
            mixed = self.update(tick, delivered)
            return Report(tick, self.state, mixed, [], [], self.bits)
        if not self.updates(tick):
            for link in self.links.values():
                link.forget()
            return Report(tick, self.state, None, [], [], self.bits)
        values, notes = [], []
        for sender, link in self.links.items():
            value, fate, age, surplus = link.settle(tick)
            values.append(value)
            if fate is not DELIVERED or surplus:
                notes.append((sender, fate, age, surplus))
        mixed = self.update(tick, values)
        return Report(tick, self.state, mixed, notes, [], self.bits)

    def update(self, tick: int, values: Sequence[bytes | None], moment: Moment | None = None) -> bytes:
        """Update on each link's value, which is None where it is missing. Returns the mixed value."""
        mixed = self.state
        if self.execution:
            self.execution.moment = moment
            self.state, mixed = self.execution.update(tick, self.state, self._senders, self._weights, values)
        # A state that has overflowed stays as it is, for the results to show.
        elif wire.is_finite(self.state):
            stand_in = b"" if self._drops_missing else self.state
            if (rows := b"".join([value or stand_in for value in values])) or not self._drops_missing:
                mixed = self.mixer.mix(self.state, rows)
            self.state = mixed
            if wire.is_finite(mixed):
                self.state = self._descend(mixed, tick)
        return mixed

    def _descend(self, mixed: bytes, tick: int) -> bytes:
        size = self.step._byzopt_size(tick, self.config.ticks)
        if self._descent and type(size) is float and (state := self._descent(mixed, size)):
            return state
        slope = self.objective._byzopt_gradient(np.frombuffer(bytearray(mixed)), self.config.name, tick)
        return (
            np.frombuffer(mixed) - size * as_shaped(slope, (self.config.dimension,), "subgradient")
        ).tobytes()

    def waited(self, tick: int) -> float:
        """The seconds that the tick just finished would have taken on the emulated network."""
        waits = [link.waited for link in self.links.values()] if self.updates(tick) else []
        return max(waits, default=0.0) / 1000


def describe(error: BaseException) -> str:
    """A traceback that starts at the user's own code, where there is any."""
    package = str(Path(__file__).parents[1])
    frames = error.__traceback__
    while frames and frames.tb_frame.f_code.co_filename.startswith(package):
        frames = frames.tb_next
    if frames is None and isinstance(error, ByzoptError):
        # byzopt refused what a plug-in returned, and its own frames would explain nothing.
        return str(error)
    if frames and isinstance(error, ByzoptError):
        # The same goes for an argument that it refused, but the user's call is worth showing.
        own = [frame for frame in traceback.extract_tb(frames) if not frame.filename.startswith(package)]
        return "".join([*traceback.format_list(own), str(error)])
    return "".join(traceback.format_exception(type(error), error, frames or error.__traceback__)).rstrip()


def failure(name: str, tick: int, cause: str) -> RunError:
    error = RunError(f"agent {name!r} failed at tick {tick}:\n{cause}")
    error.agent, error.tick = name, tick
    return error
