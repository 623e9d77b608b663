"""The inline engine in which each agent is a batch of one, as in a process.

It serves where there are no kernels, in real time, and to audit a run on own clocks.
"""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from byzopt.algorithms.running.states import StateLayout
from byzopt.coordinator.engines.base import Engine, Lost
from byzopt.coordinator.engines.compiled.instances import close
from byzopt.coordinator.engines.threads import OneThread
from byzopt.node.agent import Agent, describe, failure
from byzopt.node.liar import Liar, make_agent
from byzopt.node.protocol import Report, Turned, Turns
from byzopt.node.turns import TurnTaker
from byzopt.scenario.cluster_state import ClusterState


class InlineEngine(Engine):
    """Hands each message straight to its receiver's link, so no agent is ever lost."""

    name = "inline"

    def __init__(
        self,
        folder: Path,
        witness: Callable[[int, bytes, dict[int, bytes | None], bytes], None] | None = None,
    ) -> None:
        """On the agents' own clocks, `witness` is told of each update, after the number of its agent."""
        self._folder = folder
        self._agents: dict[int, Agent] = {}
        self._epochs: dict[int, int] = {}
        self._takers: dict[int, TurnTaker] = {}
        self._witness = witness
        self._layout = StateLayout(1)
        self.threads = OneThread()

    def configure(self, cluster: ClusterState, states: list[bytes], tick: int) -> Lost:
        self.threads.hold()
        self._layout = cluster.scenario.layout
        members = cluster.members
        for number in list(self._agents):
            if not members[number].alive or members[number].epoch != self._epochs[number]:
                close(self._agents.pop(number))
        for number, link_config in cluster.link_configs().items():
            try:
                if number not in self._agents:
                    config = cluster.agent_config(number, states[number])
                    self._agents[number] = make_agent(config, self._folder)
                    self._epochs[number] = members[number].epoch
                    self._takers[number] = TurnTaker(
                        self._agents[number], self._witness and partial(self._witness, number)
                    )
                self._agents[number].follow(link_config)
            except (Exception, SystemExit) as error:
                raise failure(members[number].name, tick, describe(error)) from None
        self._agents = dict(sorted(self._agents.items()))
        return {}

    @np.errstate(all="ignore")
    def start(self, numbers: list[int], tick: int) -> tuple[dict[int, bytes], Lost]:
        states = {}
        for number in numbers:
            try:
                states[number] = self._agents[number].start(tick)
            except (Exception, SystemExit) as error:
                raise failure(self._agents[number].config.name, tick, describe(error)) from None
        return states, {}

    @np.errstate(all="ignore")
    def update(self, states: list[bytes], tick: int) -> tuple[dict[int, Report], Lost]:
        self.threads.hold()
        agents = self._agents
        began = time.monotonic()
        reports = {}
        try:
            for number, agent in agents.items():
                if isinstance(agent, Liar):
                    for receiver, messages in agent.speak(tick, self._layout.fronts(states)).items():
                        for message in messages:
                            agents[receiver].links[number].take(message, tick)
                else:
                    for receiver, message in agent.messages(tick).items():
                        agents[receiver].links[number].take(message, tick)
            for number, agent in agents.items():
                reports[number] = agent.finish(tick)
        except (Exception, SystemExit) as error:
            raise failure(agent.config.name, tick, describe(error)) from None
        if agents and agent.network.realtime:
            time.sleep(max(0.0, began + max(a.waited(tick) for a in agents.values()) - time.monotonic()))
        return reports, {}

    @np.errstate(all="ignore")
    def take_turns(
        self, orders: dict[int, Turns], tick: int, meanwhile: Callable[[], None]
    ) -> tuple[dict[int, Turned], Lost]:
        """Messages are made in the order of their numbers, which puts each after all that went into it."""
        self.threads.hold()
        takers = self._takers
        turns = sorted(
            (turn.number, number, turn) for number, order in orders.items() for turn in order.turns
        )
        try:
            for number, order in orders.items():
                takers[number].begin(order)
            for number, order in orders.items():
                for receiver, serial, message in takers[number].lies(order):
                    takers[receiver].mail.setdefault(number, {})[serial] = message
            for serial, number, turn in turns:
                for receiver, message in takers[number].take(turn).items():
                    takers[receiver].mail.setdefault(number, {})[serial] = message
        except (Exception, SystemExit) as error:
            raise failure(self._agents[number].config.name, tick, describe(error)) from None
        return {number: takers[number].answer([]) for number in orders}, {}

    def close(self) -> None:
        self.threads.release()
        while self._agents:
            close(self._agents.popitem()[1])
