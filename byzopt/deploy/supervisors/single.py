"""The supervisor of one slot. Its agent has a connection of its own to the barrier."""

import contextlib
import os
import subprocess
from collections.abc import Callable, Collection
from pathlib import Path

from byzopt.deploy.remote import messages
from byzopt.deploy.remote.keys import NodeKey, read_key
from byzopt.deploy.remote.messages import Assignment, FileChunk, Heartbeat, Reply
from byzopt.deploy.supervisors import downloads
from byzopt.deploy.supervisors.agent_process import AgentProcess, LaunchSpec
from byzopt.deploy.supervisors.base import Addresses, Source, Supervisor
from byzopt.node import activity


class SingleSupervisor(Supervisor):
    """Fetches the files of its assignment, and runs that agent."""

    def __init__(self, key_file: Path, addresses: Addresses, log: Callable[[str], None]) -> None:
        key = read_key(key_file, NodeKey)
        super().__init__(key.slot, key, key_file, addresses, log)
        self._assignment = Assignment(0)
        # How the agent of this assignment ended, if it has.
        self._ended = ""
        self._wants: tuple[str, int] | None = None
        self._agent: AgentProcess | None = None

    def _close(self) -> None:
        self._end_agent()

    def _reload_keys(self) -> None:
        self._key = read_key(self._key_file, NodeKey)

    def _sources(self) -> list[Source]:
        return [self._agent.pipe] if self._agent else []

    def _tend(self, ready: Collection[Source]) -> None:
        agent = self._agent
        if agent and agent.pipe in ready:
            agent.loaded = bool(os.read(agent.pipe, 1))
            if not agent.loaded:
                # Its end of the pipe closes an instant before it has an exit code.
                with contextlib.suppress(subprocess.TimeoutExpired):
                    agent.process.wait(1)
                self._ended = self._end_agent()
                self._log(self._ended)
            self._send_heartbeat()

    def _heartbeat(self, leaving: bool) -> Heartbeat:
        agent = self._agent
        return Heartbeat(
            version=messages.VERSION,
            instance=self._instance,
            software=self._software,
            serial=self._assignment.serial,
            ready=bool(agent and agent.loaded and not self._wants),
            ended=self._ended,
            busy=activity.busy(agent.process.pid) if agent else None,
            wants=self._wants,
            leaving=leaving,
        )

    def _obey(self, reply: Reply) -> None:
        if isinstance(reply, Assignment) and reply.serial != self._assignment.serial:
            if reply.identity != self._assignment.identity:
                self._end_agent()
                self._ended = ""
            self._assignment = reply
            self._fetch_or_start()
        elif isinstance(reply, FileChunk) and (reply.file, reply.offset) == self._wants:
            downloads.append(self._folder, reply)
            self._fetch_or_start()

    def _abandon_agents(self, cause: str) -> None:
        if self._end_agent():
            self._ended = cause

    def _fetch_or_start(self) -> None:
        """Ask for the next chunk of a file, or start the agent once they are all here."""
        assignment = self._assignment
        self._wants = downloads.first_missing(self._folder, assignment.files)
        if assignment.identity and not (self._wants or self._agent or self._ended):
            listen, advertise = self._publisher(0)
            self._agent = AgentProcess(
                LaunchSpec(assignment, self._key, self._coordinator_ip, listen, advertise, str(self._folder))
            )
        self._send_heartbeat()

    def _end_agent(self) -> str:
        """Kill the agent, and say how it ended. Empty if there was none."""
        agent, self._agent = self._agent, None
        return agent.end() if agent else ""
