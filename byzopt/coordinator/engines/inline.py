"""The inline engine: the agents' own code, called in turn in this process."""

import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from byzopt.coordinator.engines.base import Engine, Lost
from byzopt.node.agent import Agent, describe, failure
from byzopt.node.liar import Liar, make_agent
from byzopt.node.protocol import Report
from byzopt.scenario.cluster_state import ClusterState


class InlineEngine(Engine):
    """Hands each message straight to its receiver's link, so no agent is ever lost."""

    name = "inline"

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._agents: dict[int, Agent] = {}
        self._epochs: dict[int, int] = {}
        # Threads would change the order of long sums, and so the last bits. Agent processes have one.
        self._one_thread = threadpool_limits(1)

    def configure(self, cluster: ClusterState, states: list[bytes], tick: int) -> Lost:
        agents = {}
        for number, link_config in cluster.link_configs().items():
            member = cluster.members[number]
            agent = self._agents.get(number)
            try:
                if agent is None or self._epochs[number] != member.epoch:
                    agent = make_agent(cluster.agent_config(number, states[number]), self._folder)
                agent.follow(link_config)
            except (Exception, SystemExit) as error:
                raise failure(member.name, tick, describe(error)) from None
            agents[number] = agent
            self._epochs[number] = member.epoch
        self._agents = agents
        return {}

    @np.errstate(all="ignore")
    def update(self, states: list[bytes], tick: int) -> tuple[dict[int, Report], Lost]:
        agents = self._agents
        began = time.monotonic()
        reports = {}
        try:
            for number, agent in agents.items():
                if isinstance(agent, Liar):
                    for receiver, messages in agent.speak(tick, b"".join(states)).items():
                        for message in messages:
                            agents[receiver].links[number].take(message, tick)
                else:
                    message = agent.message(tick)
                    for receiver in agent.link_config.receivers:
                        agents[receiver].links[number].take(message, tick)
            for number, agent in agents.items():
                reports[number] = agent.finish(tick)
        except (Exception, SystemExit) as error:
            raise failure(agent.config.name, tick, describe(error)) from None
        if agents and agent.network.realtime:
            time.sleep(max(0.0, began + max(a.waited(tick) for a in agents.values()) - time.monotonic()))
        return reports, {}

    def close(self) -> None:
        self._one_thread.restore_original_limits()
