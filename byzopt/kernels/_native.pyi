from typing import final

from typing_extensions import Buffer

@final
class Mixer:
    def __new__(cls, name: str, neighbours: int, dimension: int, beta: int, plan: bytes, /) -> Mixer: ...
    def __call__(self, own: Buffer, received: Buffer, /) -> bytes | None: ...
