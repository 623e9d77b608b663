"""From the numbers of a message to its bytes and back, with the scenario's compressor if it has one."""

import msgspec
import numpy as np

from byzopt.algorithms.compression import Compressor
from byzopt.algorithms.running.states import StateLayout
from byzopt.core import message

_unpack_parts = msgspec.msgpack.Decoder(list[bytes]).decode


class Codec:
    """A compressed message's value is a msgpack array with the bytes of each part."""

    def __init__(self, layout: StateLayout, compressor: Compressor | None, seed: int) -> None:
        self._layout, self._compressor, self._seed = layout, compressor, seed
        # What one message adds to `bits_sent`.
        self.bits = (
            sum(int(compressor.bits(each)) for each in layout.lengths) if compressor else 64 * layout.width
        )
        self.room = layout.room

    def payload(self, tick: int, sender: str, value: bytes) -> bytes:
        """What stands in a message for these numbers."""
        if self._compressor is None:
            return value
        numbers, encode = np.frombuffer(value), self._compressor._byzopt_encode
        parts = [
            encode(numbers[part], self._seed, sender, tick, name) for name, part in self._layout.parts.items()
        ]
        return msgspec.msgpack.encode(parts)

    def sample(self) -> bytes:
        """A payload that stands for any, where only its size matters. Both timetables must take the same."""
        return self.payload(0, "", np.ones(self._layout.width).tobytes())

    def encode(self, tick: int, sender: str, value: bytes) -> bytes:
        return message.encode(tick, sender, self.payload(tick, sender, value))

    def decode(self, data: bytes, tick: int) -> bytes | None:
        """The numbers in a message, if it is well formed, finite and for this tick."""
        if self._compressor is None:
            return message.decode(data, tick, self._layout.width)
        try:
            parts = list(
                zip(_unpack_parts(message.payload(data, tick) or b""), self._layout.lengths, strict=True)
            )
        except (msgspec.DecodeError, ValueError):
            return None
        value = b"".join([self._compressor._byzopt_decode(*part).tobytes() for part in parts])
        return value if message.is_finite(value) else None
