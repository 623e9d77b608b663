from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, final

from numpy.typing import NDArray

Buffer: TypeAlias = bytes | bytearray | memoryview | NDArray[Any]

@final
class Mixer:
    def __new__(cls, name: str, neighbours: int, dimension: int, beta: int, plan: bytes, /) -> Mixer: ...
    def __call__(self, own: Buffer, received: Buffer, /) -> bytes | None: ...
    def nested(self) -> bytes: ...

@final
class Network:
    """Every agent and link, for as long as no fault begins or ends. `network/network.h` has the tables."""

    def __new__(
        cls,
        *,
        dimension: int,
        needs: int,
        deadline: float,
        max_age: int,
        drops_missing: bool,
        states: bytes,
        nodes: Buffer,
        first: Buffer,
        senders: Buffer,
        # Each kernel's name and plan.
        objectives: list[tuple[str, Buffer]],
        # Each liar's number, at, until, on and off, then its kernel's name and plan, in order of number.
        liars: Sequence[tuple[int, int, int, int, int, str | None, Buffer]],
        # In the order of their arcs, and on each arc in the order in which they act.
        faults: Buffer,
        # The links that take over what those of `previous` remember, which must then not run again.
        carried: Buffer,
        previous: Network | None,
    ) -> Network: ...
    def run(
        self,
        tick: int,
        end: int,
        seconds: float,
        python: object,
        step_size: Callable[[int], float],
        hypot: Callable[..., float],
        records: list[tuple[int, bytes, bytes, bytes, bytes, bytes]] | None,
        /,
    ) -> int:
        """Run from `tick` until `end`, or until a tick ends after `seconds`. Returns the tick reached.

        `python` does what is not compiled. Each whole tick adds its tick, roles, states, mixed values,
        and notes and lies as msgpack to `records`, so they are there even if a later tick raises.
        """

    def states(self) -> bytes: ...

def descend(
    name: str, plan: bytes, hypot: Callable[..., float], mixed: bytes, step: float, /
) -> bytes | None: ...
def with_same_crc(message: bytes | memoryview, /) -> bytes | memoryview: ...
