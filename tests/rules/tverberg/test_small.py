import os
import shutil
import sysconfig

import numpy as np
import pytest

from byzopt.rules.tverberg import small
from byzopt.rules.tverberg.covering import covering
from byzopt.rules.tverberg.subsets import every_subset

CAN_BUILD = shutil.which(sysconfig.get_config_var("CC").split()[0]) and os.path.exists(
    os.path.join(sysconfig.get_path("include"), "Python.h")
)
pytestmark = pytest.mark.skipif(not CAN_BUILD, reason="the kernel needs a C compiler and Python's headers")


def hard_values(rng, count):
    values = rng.normal(size=(count, 2))
    match rng.integers(6):
        case 0:
            values = values.round()
        case 1:
            values = values[:, :1] * rng.normal(size=2) + values * rng.choice([0, 1e-12, 1e-6])
        case 2:
            values = values[rng.integers(rng.integers(1, count), size=count)]
        case 3:
            values = 1 + values * 10.0 ** rng.integers(-17, -8)
    values *= 10.0 ** rng.choice([0, 0, -320, -100, 100, 300])
    if rng.random() < 0.5:
        values[-1] = rng.uniform(-1.7, 1.7, 2) * 10.0 ** rng.choice([-300, 2, 18, 308])
    return values


@pytest.mark.parametrize("m", [4, 5, 7, 8, 12, 16])
def test_the_kernel_gives_the_same_bits_as_numpy(m):
    rng = np.random.default_rng(m)
    for subsets in [every_subset(m, 4), *([covering(m, 4, 3)] if m > 4 else [])]:
        kernel = small.compiled(subsets)
        for _ in range(500):
            values = hard_values(rng, m + 1)
            with np.errstate(under="ignore"):
                expected = small.average(values[0], values[1:], subsets)
            found = kernel(values[0].tobytes(), values[1:].tobytes())
            assert found == (None if expected is None else expected.tobytes()), values


@pytest.mark.parametrize(("own", "neighbours"), [(1, 7), (2, 0), (2, 6), (2, 17)])
def test_the_kernel_refuses_values_that_do_not_fit(own, neighbours):
    with pytest.raises(ValueError, match="do not fit"):
        small.compiled(every_subset(7, 4))(bytes(8 * own), bytes(16 * neighbours))
