import random
import zlib

from byzopt import kernels


def test_the_checksum_is_zlibs_at_every_length():
    data = random.Random(0).randbytes(100_000)
    for size in [*range(400), 4096, 99_999]:
        assert kernels.crc32(data[:size]) == zlib.crc32(data[:size])
