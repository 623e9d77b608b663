"""A Byzantine agent's tick, with no I/O."""

import dataclasses
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

import numpy as np
from msgspec.structs import replace

from byzopt.attacks import Attack, View
from byzopt.core import randomness
from byzopt.core.arrays import AnyVector, Array, Vector, as_shaped
from byzopt.core.catalog import is_built_in
from byzopt.core.errors import RunError, suggest
from byzopt.core.kinds import Context, is_batched, parameters
from byzopt.core.specs import build
from byzopt.node.agent import Agent, Builder
from byzopt.node.overview import Overview
from byzopt.node.private_run import PrivateRun
from byzopt.node.protocol import AgentConfig, LinkConfig, Report, Role, SentLie
from byzopt.node.raw_lies import RawLie, messages_in, raw_lie
from byzopt.objectives import Objective
from byzopt.objectives.sets import Zero
from byzopt.rules import Rule


class Liar(Agent):
    """Sees every honest state before it speaks. While its attack rests, it acts as an honest agent."""

    def __init__(self, config: AgentConfig, folder: Path) -> None:
        super().__init__(config, folder)
        # Each vector that is sent has an attack of its own, so that one written for x alone works on all.
        self._attacks = [
            attack_on_part(config.attack, self.context, length) for length in self.layout.lengths
        ]
        self.attack = self._attacks[0]
        self._is_batched = is_batched(type(self.attack))
        # An attack may try lies on these without disturbing the rule that the liar runs while at rest.
        self._models = [
            build(Rule, config.rule, dataclasses.replace(self.context, dimension=length))
            for length in self.layout.lengths
        ]
        self._private_runs: dict[str | int, tuple[Objective, PrivateRun]] = {}
        # A key for all that its lies follow from, beside the tick. None if they depend on how the run goes.
        self.script: bytes | None = None
        self.sent: list[SentLie] = []

    def follow(self, link_config: LinkConfig, shared: Overview | None = None) -> None:
        """`shared` saves working out an overview. A plug-in could change it, and so gets its own."""
        super().follow(link_config)
        global_view = link_config.global_view
        assert global_view is not None
        self._overview = shared if shared and is_built_in(type(self.attack)) else Overview(global_view)
        self._victims = {
            i: global_view.names[i] for i in link_config.receivers if global_view.roles[i] == Role.HONEST
        }
        self._receivers = tuple(self._victims.values())
        self._objectives = _Objectives(self._overview.objectives, self.context)
        # An objective says nothing of a part whose length is not d.
        self._no_objectives = dict.fromkeys(self._objectives if self.layout.addressed else (), Zero())
        # A liar that never rests has no links, but its algorithm still starts, and may run in private.
        self._senders = self._overview.senders(self.config.name)
        self.script = self._script()

    def close(self) -> None:
        for _, run in self._private_runs.values():
            run.execution.algorithm.close()
        super().close()

    def _script(self) -> bytes | None:
        if not (is_built_in(type(self.attack)) and self.attack._byzopt_is_blind()):
            return None
        # Making a lie calls the step too, and a plug-in's later answers may depend on that call.
        if not is_built_in(type(self.step)):
            return None
        config = self.config
        heard = [(name, self._overview.senders(name)) for name in self._receivers]
        return randomness.key(
            config.attack,
            config.seed,
            config.name,
            config.dimension,
            self.layout.sends,
            self.layout.lengths,
            config.compression,
            heard,
        )

    def updates(self, tick: int) -> bool:
        return super().updates(tick) and not self.attack._byzopt_is_on(tick)

    def speak(
        self, tick: int, states: bytes, *, during: int | None = None, only: Collection[int] | None = None
    ) -> dict[int, list[bytes]]:
        """The messages for each receiver. `states` has each node's x and the other vectors that it sends.

        On their own clocks, `only` some receivers make their update number `tick`, `during` some other tick.
        """
        messages: dict[int, list[bytes]] = {
            each: [] for each in self.link_config.receivers if only is None or each in only
        }
        self.sent = []
        if self.link_config.mute:
            return messages
        if not self.attack._byzopt_is_on(tick if during is None else during):
            honest = {
                receiver: each for receiver, each in self.messages(tick).items() if receiver in messages
            }
            self.sent = [
                self._as_sent(each, self.state[self.layout.sent], message, tick)
                for each, message in honest.items()
            ]
            return messages | {receiver: [message] for receiver, message in honest.items()}
        victims = [each for each in self._victims if each in messages]
        for receiver, lie in zip(victims, self.lies(tick, states, self.names(victims)), strict=True):
            if isinstance(lie, RawLie):
                self.sent.append(SentLie(receiver, lie.value, len(lie.messages), lie.head, lie.longest))
                messages[receiver] = lie.messages
            else:
                messages[receiver] = [self.codec.encode(tick, self.config.name, lie)]
                self.sent.append(self._as_sent(receiver, lie, messages[receiver][0], tick))
        return messages

    def names(self, receivers: Iterable[int]) -> tuple[str, ...]:
        """Those of some honest receivers."""
        return tuple([self._victims[each] for each in receivers])

    def _as_sent(self, receiver: int, value: bytes, message: bytes, tick: int) -> SentLie:
        """An addressed message is logged as its receiver reads it."""
        return SentLie(receiver, self.codec.decode(message, tick) if self.layout.addressed else value)

    def lies(self, tick: int, states: bytes, names: tuple[str, ...] | None = None) -> list[bytes | RawLie]:
        """What its attack tells each honest receiver, or each of some, in order: a value, or raw messages."""
        names = self._receivers if names is None else names
        pairs = list(zip(self._attacks, self._views(tick, states), strict=True))
        for attack, view in pairs:
            attack.observe(view)
        if not (self._is_batched and names):
            return [self._lie(pairs, name) for name in names]
        lies = [
            as_shaped(attack.lie(view, names), (len(names), len(view.own)), "lie")  # type: ignore[arg-type]
            for attack, view in pairs
        ]
        return [row.tobytes() for row in np.hstack(lies)]

    def finish(self, tick: int, delivered: Sequence[bytes] | None = None) -> Report:
        return replace(super().finish(tick, delivered), lies=self.sent)

    def _views(self, tick: int, states: bytes) -> list[View]:
        """A view for each vector that is sent."""
        config, layout = self.config, self.layout
        own = layout.split(np.frombuffer(self.state[layout.sent]))
        step = self.step._byzopt_size(tick, config.ticks)
        honest, vectors = self._overview.honest_vectors(states, layout)
        return [
            View(
                tick=tick,
                me=config.name,
                own=own[name],
                receivers=self._receivers,
                states=vectors[name],
                honest=honest[name],
                liars=self._overview.liars,
                in_neighbours=self._overview.in_neighbours,
                objectives=self._objectives if len(own[name]) == config.dimension else self._no_objectives,
                rule=self._models[index],
                step=step,
                beta=config.beta,
                seed=config.seed,
                missing=self.network.missing,
                vector=name,
                sends=layout.sends,
                vectors=vectors,
                _plain=self.execution is None,
                _truth=self._truth,
            )
            for index, name in enumerate(layout.sends)
        ]

    def _truth(self, view: View, objective: Objective | None) -> Mapping[str, Array]:
        if objective is None:
            objective = self.objective
        # A node's objective is built anew whenever the links change, and the run must outlast that.
        # Any other is kept with its run, so that none can take its id.
        key = self._objectives.owner(objective) or id(objective)
        if key not in self._private_runs:
            self._private_runs[key] = (objective, PrivateRun(self._execution(objective, self._new_mixer())))
        self._private_runs[key][1].execution.receivers = self.execution.receivers if self.execution else ()
        return self._private_runs[key][1].sent(view, self.state, self._senders, self._weights)

    def _lie(self, pairs: list[tuple[Attack, View]], receiver: str) -> bytes | RawLie:
        """The value for a receiver, or raw messages. Anything but a vector settles all of it."""
        value = b""
        for attack, view in pairs:
            lie: Any = attack.lie(view, receiver)
            if type(lie) is not np.ndarray:
                if (messages := messages_in(lie)) is not None:
                    return raw_lie(messages, view.tick, self.codec)
                if isinstance(lie, Mapping):
                    return self._by_name(view, lie)
            value += as_shaped(lie, view.own.shape, "lie").tobytes()
        return value

    def _by_name(self, view: View, lie: Mapping[str, Any]) -> bytes:
        """The value of a lie that names its vectors. It tells the truth about the others."""
        for name in lie:
            if name not in view.sends:
                raise RunError(f"lie() names {name!r}, which is not sent; {suggest(name, view.sends)}")
        vectors = lie if len(lie) == len(view.sends) else {**view.truth(), **lie}
        parts = zip(view.sends, self.layout.lengths, strict=True)
        return b"".join(
            as_shaped(np.atleast_1d(vectors[name]), (length,), "lie").tobytes() for name, length in parts
        )


def attack_on_part(spec: Any, context: Context, length: int) -> Attack:
    """A new instance of an attack, for a part of this length."""
    attack = build(Attack, spec, context)
    if length == context.dimension:
        return attack
    return build(Attack, _fitted(attack, spec, length), dataclasses.replace(context, dimension=length))


def _fitted(attack: Attack, spec: Any, length: int) -> Any:
    """An attack's table for a part of this length. Settings of d numbers are repeated or cut to fit."""
    fitted = dict(spec)
    for key, parameter in parameters(type(attack)).items():
        value, hints = getattr(attack, key), {parameter.type, *get_args(parameter.type)}
        if isinstance(value, dict) and value and key in spec:
            fitted[key] = {
                name: _fitted(each, spec[key][name], length)
                if isinstance(each, Attack)
                else _resized(each, spec[key][name], length)
                for name, each in value.items()
            }
        elif key in spec and hints & {Vector, AnyVector}:
            fitted[key] = _resized(value, spec[key], length)
    return fitted


def _resized(value: object, given: object, length: int) -> object:
    if not isinstance(value, np.ndarray) or value.shape[-1] == length:
        return given
    return value[..., np.arange(length) % value.shape[-1]].tolist()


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

    def owner(self, objective: Objective) -> str | None:
        """The node whose objective this is, if it came from here."""
        return next((name for name, built in self._built.items() if built is objective), None)

    def __iter__(self) -> Iterator[str]:
        return iter(self._specs)

    def __len__(self) -> int:
        return len(self._specs)


def make_agent(config: AgentConfig, folder: Path, make: Builder = build) -> Agent:
    """The agent, honest or not, that a config describes."""
    return Agent(config, folder, make) if config.attack is None else Liar(config, folder)
