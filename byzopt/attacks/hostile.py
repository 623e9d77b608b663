"""Attacks on the wire format rather than on the mathematics. Each counts as one neighbour, or none."""

import msgpack
import numpy as np

from byzopt.attacks import Attack, Lie, View
from byzopt.core import message
from byzopt.core.kinds import param


def _width(view: View) -> int:
    """The doubles in a whole message."""
    return len(view.own) * len(view.sends)


def _far(view: View, receiver: str, scale: float = 100.0) -> bytes:
    """A valid value far from the receiver's."""
    return view.rng(receiver, scale).normal(0, scale, _width(view)).tobytes()


class _OnTheWire(Attack):
    def _byzopt_is_blind(self) -> bool:
        return True


class Garbage(_OnTheWire):
    """Send random bytes, or a valid message cut short."""

    kind = "garbage"

    def lie(self, view: View, receiver: str) -> Lie:
        rng = view.rng(receiver)
        if view.tick % 2:
            return rng.bytes(int(rng.integers(1, 200)))
        valid = message.encode(view.tick, view.me, _far(view, receiver))
        return valid[: int(rng.integers(1, len(valid)))]


class WrongShape(_OnTheWire):
    """Send well-formed msgpack of the wrong length, type or version, another each tick."""

    kind = "wrong-shape"

    def lie(self, view: View, receiver: str) -> Lie:
        value = _far(view, receiver)
        head = [message.VERSION, view.tick, view.me]
        shapes: list[object] = [
            [*head, value + value[:8]],
            [*head, value[:-8]],
            [*head, value[:-1]],
            [*head, np.frombuffer(value[:16]).tolist()],
            [*head, None],
            [*head, value, 0],
            [message.VERSION + 1, view.tick, view.me, value],
            {1: value},
            msgpack.ExtType(1, value),
        ]
        return bytes(msgpack.packb(shapes[view.tick % len(shapes)]))


class WrongTick(_OnTheWire):
    """Send valid values that are dated for the last tick, the next one and the far future."""

    kind = "wrong-tick"

    def lie(self, view: View, receiver: str) -> Lie:
        value = _far(view, receiver)
        return [message.encode(view.tick + shift, view.me, value) for shift in (-1, 1, 2**40)]


class Oversized(_OnTheWire):
    """Send one huge frame. The receiver's socket hangs up without reading it, and the link stays closed."""

    kind = "oversized"
    remembers = True
    size: int = param(2**20, doc="Bytes beyond the longest valid message.", ge=1, le=2**28)

    _frame = b""

    def lie(self, view: View, receiver: str) -> Lie:
        self._frame = self._frame or bytes(message.longest(_width(view)) + self.size)
        return self._frame


class Flood(_OnTheWire):
    """Send a valid value many times over. Past 32 messages in a tick, the receiver closes the link."""

    kind = "flood"
    remembers = True
    messages: int = param(1000, doc="Messages for each receiver each tick.", ge=1, le=10**6)

    def lie(self, view: View, receiver: str) -> Lie:
        return [message.encode(view.tick, view.me, _far(view, receiver))] * self.messages


class Impersonate(_OnTheWire):
    """Send a far value in the name of each of the receiver's other in-neighbours."""

    kind = "impersonate"

    def lie(self, view: View, receiver: str) -> Lie:
        names = [name for name in view.in_neighbours[receiver] if name != view.me][: message.MAX_MESSAGES]
        value = _far(view, receiver)
        return [message.encode(view.tick, name, value) for name in names]


class DoubleTalk(_OnTheWire):
    """Send several different values for one tick. The first counts."""

    kind = "double-talk"
    values: int = param(3, doc="Values for each receiver each tick.", ge=2, le=message.MAX_MESSAGES)

    def lie(self, view: View, receiver: str) -> Lie:
        return [
            message.encode(view.tick, view.me, _far(view, receiver, 100.0 + k)) for k in range(self.values)
        ]
