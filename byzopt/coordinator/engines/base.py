"""What the coordinator needs of whatever runs the agents."""

from collections.abc import Callable
from typing import TypeAlias

from byzopt.faults.links import Fault
from byzopt.node.protocol import Report, Turned, Turns
from byzopt.scenario.cluster_state import ClusterState

# The nodes that really died or hung, each with the cause.
Lost: TypeAlias = dict[int, str]


class Engine:
    """Call `configure` before the first `update` and after each change of the cluster, and `close` last."""

    name: str

    def configure(self, cluster: ClusterState, states: list[bytes], tick: int) -> Lost:
        """Make the agents and their links match the cluster, ready for `tick`."""
        raise NotImplementedError

    def start(self, numbers: list[int], tick: int) -> tuple[dict[int, bytes], Lost]:
        """Have these agents' algorithms make their first states, and return those of the ones not lost."""
        raise NotImplementedError

    def update(self, states: list[bytes], tick: int) -> tuple[dict[int, Report], Lost]:
        """Run one tick, and return the report of each agent that was not lost in it."""
        raise NotImplementedError

    def take_turns(
        self, orders: dict[int, Turns], tick: int, meanwhile: Callable[[], None]
    ) -> tuple[dict[int, Turned], Lost]:
        """On the agents' own clocks: run one wave, and return the answer of each agent that was not lost.

        An engine that has to wait for its agents calls `meanwhile` first.
        """
        raise NotImplementedError

    def ping_all(self, tick: int) -> Lost:
        """Look for deaths between ticks."""
        return {}

    def returned(self) -> list[int]:
        """The lost nodes for which a process has come back unasked, as a restarted container does."""
        return []

    def check_injection(self, cluster: ClusterState, fault: Fault, tick: int) -> None:
        """Raise `InputError` if this engine cannot carry out a fault that is injected at `tick`."""

    def pid(self, number: int) -> int | None:
        """The id of a node's process on this machine, if it has one. Any thread may ask."""
        return None

    def close(self) -> None:
        """Leave nothing running."""
