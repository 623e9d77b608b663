"""What the process engine needs of whatever starts its processes."""

from byzopt.node.sockets import Socket
from byzopt.scenario.cluster_state import ClusterState


class Launcher:
    """Starts and ends node processes, each known by the secret identity of its control socket."""

    def listen(self, router: Socket) -> None:
        """Bind the socket that the processes will call."""
        raise NotImplementedError

    def start(self, cluster: ClusterState, numbers: list[int]) -> list[bytes]:
        """Get a new process for each of these nodes. Each will say `Hello`."""
        raise NotImplementedError

    def relay(self, identity: bytes) -> bytes:
        """The secret identity of the relay that a new process speaks through. Empty if it has none."""
        return b""

    def kill(self, identity: bytes) -> None:
        """End a process, even one that is stopped or hung."""
        raise NotImplementedError

    def deaths(self) -> dict[bytes, str]:
        """The processes known to have died since the last call, each with the cause."""
        return {}

    def pid(self, identity: bytes) -> int | None:
        """A process's id on this machine, if it has one."""
        return None

    def busy(self, identity: bytes) -> float | None:
        """The CPU seconds that a process has had, if it is running or waiting its turn to."""
        return None

    def close(self) -> None:
        """End every process."""
