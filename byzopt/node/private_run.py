"""The honest algorithm as a liar runs it in private, to know what it would have sent. No I/O."""

from collections.abc import Sequence

import numpy as np

from byzopt.algorithms.running.execution import Execution
from byzopt.attacks import View
from byzopt.core.arrays import Array
from byzopt.core.message import is_finite


class PrivateRun:
    """Hears every honest in-neighbour, with no link faults. In place of another liar it hears itself."""

    def __init__(self, execution: Execution) -> None:
        self.execution = execution
        self._tick: int | None = None
        # The state at that tick, and at the next.
        self._state = b""
        self._next = b""

    def sent(
        self, view: View, last_honest: bytes, senders: Sequence[str], weights: Array | None
    ) -> dict[str, Array]:
        """This tick's vectors. After a tick in which it was not asked, it begins again at `last_honest`."""
        layout = self.execution.layout
        if self._tick != view.tick:
            self._state = self._next if self._tick == view.tick - 1 else last_honest
            self._tick = view.tick
            values = [self._message(view, sender) for sender in senders]
            self._next = self.execution.update(view.tick, self._state, senders, weights, values)[0]
        return layout.split(np.frombuffer(self._state[layout.sent]))

    def _message(self, view: View, sender: str) -> bytes | None:
        layout = self.execution.layout
        if sender not in view.states:
            return self._state[layout.sent] if sender in view.liars else None
        message = b"".join(view.vectors[name][sender].tobytes() for name in layout.sends)
        return message if is_finite(message) else None
