"""A Byzantine agent's tick, with no I/O. Both engines run this code."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from byzopt.attacks import Attack, Lie, View
from byzopt.core.kinds import Context
from byzopt.core.specs import build
from byzopt.node import wire
from byzopt.node.agent import Agent
from byzopt.node.protocol import AgentConfig, LinkConfig, Report, Role, SentLie
from byzopt.objectives import Objective
from byzopt.rules import Rule


class Liar(Agent):
    """Sees every honest state before it speaks. While its attack rests, it acts as an honest agent."""

    def __init__(self, config: AgentConfig, folder: Path) -> None:
        super().__init__(config, folder)
        self.attack = build(Attack, config.attack, self.context)
        # The attack may try lies on this one without disturbing the rule that it runs while at rest.
        self._model = build(Rule, config.rule, self.context)
        self._sent: list[SentLie] = []

    def follow(self, link_config: LinkConfig) -> None:
        super().follow(link_config)
        global_view = link_config.global_view
        assert global_view is not None
        names = global_view.names
        present = [i for i, role in enumerate(global_view.roles) if role != Role.ABSENT]
        self._honest = np.array([i for i in present if global_view.roles[i] == Role.HONEST], np.intp)
        self._honest_names = [names[i] for i in self._honest]
        self._liars = tuple(names[i] for i in present if global_view.roles[i] == Role.BYZANTINE)
        self._victims = [i for i in link_config.receivers if global_view.roles[i] == Role.HONEST]
        self._receivers = tuple(names[i] for i in self._victims)
        self._graph = {names[i]: tuple(names[j] for j in global_view.in_neighbours[i]) for i in present}
        self._objectives = _Objectives({names[i]: global_view.objectives[i] for i in present}, self.context)

    def lying(self, tick: int) -> bool:
        attack = self.attack
        if tick < attack.at or (attack.until is not None and tick >= attack.until):
            return False
        return (tick - attack.at) % (attack.on + attack.off) < attack.on

    def updates(self, tick: int) -> bool:
        return super().updates(tick) and not self.lying(tick)

    def speak(self, tick: int, states: bytes) -> dict[int, list[bytes]]:
        """The messages for each receiver."""
        messages: dict[int, list[bytes]] = {receiver: [] for receiver in self.link_config.receivers}
        self._sent = []
        if self.link_config.mute:
            return messages
        if not self.lying(tick):
            self._sent = [SentLie(receiver, self.state) for receiver in messages]
            return {receiver: [self.message(tick)] for receiver in messages}
        view = self._view(tick, states)
        self.attack.observe(view)
        for receiver, name in zip(self._victims, view.receivers, strict=True):
            messages[receiver] = self._send(tick, receiver, self.attack.lie(view, name))
        return messages

    def finish(self, tick: int) -> Report:
        return replace(super().finish(tick), lies=self._sent)

    def _view(self, tick: int, states: bytes) -> View:
        config = self.config
        honest = np.frombuffer(states).reshape(-1, config.dimension).take(self._honest, 0)
        honest.flags.writeable = False
        return View(
            tick=tick,
            me=config.name,
            own=np.frombuffer(self.state),
            receivers=self._receivers,
            states=dict(zip(self._honest_names, honest, strict=True)),
            honest=honest,
            liars=self._liars,
            in_neighbours=self._graph,
            objectives=self._objectives,
            rule=self._model,
            step=self.step.size(tick, config.ticks),
            beta=config.beta,
            seed=config.seed,
            missing=self.network.missing,
        )

    def _send(self, tick: int, receiver: int, lie: Lie) -> list[bytes]:
        """Turn a lie into messages, and note it for the log."""
        given: Any = [] if lie is None else [lie] if isinstance(lie, bytes) else lie
        if not (isinstance(given, list) and all(isinstance(item, bytes) for item in given)):
            value = self.vector(given, "lie").tobytes()
            self._sent.append(SentLie(receiver, value))
            return [wire.encode(tick, self.config.name, value)]
        dimension = self.config.dimension
        messages = []
        for message in filter(None, given):
            messages.append(message)
            if len(message) > wire.longest(dimension):
                break  # The receiver's socket hangs up here.
        values = (wire.decode(message, tick, dimension) for message in messages[: wire.MAX_MESSAGES])
        head, longest = b"".join(messages[:1])[:64], max(map(len, messages), default=0)
        self._sent.append(SentLie(receiver, next(filter(None, values), None), len(messages), head, longest))
        return messages


class _Objectives(Mapping[str, Objective]):
    """Every node's objective, built only if the attack asks for it."""

    def __init__(self, specs: Mapping[str, Any], context: Context) -> None:
        self._specs = specs
        self._context = context
        self._built: dict[str, Objective] = {}

    def __getitem__(self, name: str) -> Objective:
        if name not in self._built:
            self._built[name] = build(Objective, self._specs[name], self._context)
        return self._built[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._specs)

    def __len__(self) -> int:
        return len(self._specs)


def make_agent(config: AgentConfig, folder: Path) -> Agent:
    """The agent, honest or not, that a config describes."""
    return Agent(config, folder) if config.attack is None else Liar(config, folder)
