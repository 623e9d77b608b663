"""An honest agent's tick, with no I/O. Both engines run this code, with NumPy's warnings off.

v(t)   = rule(x(t), what the in-neighbours sent)
x(t+1) = v(t) − α(t)·g,  where g is a subgradient of the agent's objective at v(t)
"""

import traceback
from pathlib import Path

import numpy as np

from byzopt.algorithms.steps import Step
from byzopt.core.arrays import Array
from byzopt.core.errors import RunError
from byzopt.core.kinds import Context
from byzopt.core.specs import build
from byzopt.node import wire
from byzopt.node.links import DELIVERED, Link, Network
from byzopt.node.protocol import AgentConfig, LinkConfig, Report
from byzopt.objectives import Objective
from byzopt.rules import Kernel, Rule


class Agent:
    """Knows only its own objective, β, and what comes in on its links."""

    def __init__(self, config: AgentConfig, folder: Path) -> None:
        self.config = config
        self.context = Context(config.dimension, config.beta, config.seed, folder=folder)
        self.rule = build(Rule, config.rule, self.context)
        self.step = build(Step, config.step, self.context)
        self.objective = build(Objective, config.objective, self.context)
        self.network = build(Network, config.network, self.context)
        self.state = config.state
        self.links: dict[int, Link] = {}
        self.link_config = LinkConfig([], [], 1, False, None)
        self._needs = self.rule.needs(config.dimension, config.beta)
        self._drops_missing = self.network.missing == "drop"
        # The number of values that the rule was last prepared for, and its kernel for each number so far.
        self._prepared = 0
        self._kernels: dict[int, Kernel | None] = {}

    def follow(self, link_config: LinkConfig) -> None:
        """Take up new arcs and faults. An arc that stays keeps its link."""
        links = {}
        for arc in link_config.arcs:
            link = self.links.get(arc.sender)
            if link is None or link.arc.generation != arc.generation:
                link = Link(arc, self.config.name, self.network, self.context)
            else:
                link.update(arc)
            links[arc.sender] = link
        if len(links) != len(self.links) and len(links) >= self._needs:
            # Up to β neighbours may well fall silent. Rarer counts are prepared in the tick that meets them.
            fewest = max(len(links) - self.config.beta, self._needs) if self._drops_missing else len(links)
            for count in range(fewest, len(links) + 1):
                self._prepare(count)
        self.links, self.link_config = links, link_config

    def _prepare(self, count: int) -> None:
        """Get the rule ready to mix this many values."""
        self.rule.warm(count, self.config.dimension, self.config.beta)
        if count not in self._kernels:
            self._kernels[count] = self.rule._byzopt_kernel(count, self.config.dimension, self.config.beta)
        self._prepared = count

    def message(self, tick: int) -> bytes:
        """What it tells every out-neighbour."""
        return wire.encode(tick, self.config.name, self.state)

    def updates(self, tick: int) -> bool:
        return self.link_config.every > 0 and tick % self.link_config.every == 0

    def finish(self, tick: int) -> Report:
        """Update on what the links have taken."""
        if not self.updates(tick):
            for link in self.links.values():
                link.forget()
            return Report(tick, self.state, None, [], [])
        rows, notes = [], []
        for sender, link in self.links.items():
            value, fate, age, surplus = link.settle(tick)
            if value:
                rows.append(value)
            elif not self._drops_missing:
                rows.append(self.state)
            if fate is not DELIVERED or surplus:
                notes.append((sender, fate, age, surplus))
        mixed = self.state
        # A state that has overflowed stays as it is, for the results to show.
        if wire.is_finite(self.state):
            mixed = self._mix(rows)
            self.state = self._descend(mixed, tick) if wire.is_finite(mixed) else mixed
        return Report(tick, self.state, mixed, notes, [])

    def waited(self, tick: int) -> float:
        """The seconds that the tick just finished would have taken on the emulated network."""
        waits = [link.waited for link in self.links.values()] if self.updates(tick) else []
        return max(waits, default=0.0) / 1000

    def _mix(self, rows: list[bytes]) -> bytes:
        count = len(rows)
        if count < self._needs or (self._drops_missing and not count):
            return self.state
        if count != self._prepared:
            self._prepare(count)
        kernel = self._kernels.get(count)
        if kernel and (mixed := kernel(self.state, b"".join(rows))):
            return mixed
        # The rule gets copies, so that it cannot change the state by mistake.
        own = np.frombuffer(bytearray(self.state))
        received = np.frombuffer(bytearray().join(rows)).reshape(count, len(own))
        return self.vector(self.rule.mix(own, received, self.config.beta), "mix").tobytes()

    def _descend(self, mixed: bytes, tick: int) -> bytes:
        slope = self.vector(self.objective.subgradient(np.frombuffer(bytearray(mixed))), "subgradient")
        return (np.frombuffer(mixed) - self.step.size(tick, self.config.ticks) * slope).tobytes()

    def vector(self, result: object, method: str) -> Array:
        """What a plug-in returned, as d doubles."""
        vector = np.asarray(result, dtype=np.float64)
        if result is None or vector.shape != (self.config.dimension,):
            got = "None" if result is None else f"shape {vector.shape}"
            raise ValueError(f"{method}() must return shape ({self.config.dimension},), not {got}")
        return vector


def describe(error: BaseException) -> str:
    """A traceback that starts at the user's own code, where there is any."""
    package = str(Path(__file__).parents[1])
    frames = error.__traceback__
    while frames and frames.tb_frame.f_code.co_filename.startswith(package):
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames or error.__traceback__)).rstrip()


def failure(name: str, tick: int, cause: str) -> RunError:
    return RunError(f"agent {name!r} failed at tick {tick}:\n{cause}")
