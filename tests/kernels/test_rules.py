"""Each compiled rule gives the bits of its Python, or declines."""

import numpy as np
import pytest

from byzopt import kernels
from byzopt.core.kinds import Context
from byzopt.core.specs import build
from byzopt.rules import Rule, compiled
from byzopt.rules.coordinatewise import TrimmedMean

pytestmark = pytest.mark.skipif(not kernels.AVAILABLE, reason="the kernels were not built")

AWKWARD = [0.0, -0.0, 5e-324, -5e-324, 1.0, -1.0, 0.1, 1.7976931348623157e308, -1.7976931348623157e308]


def values(rng, style, shape):
    if style == "awkward":
        return rng.choice(AWKWARD, shape)
    if style == "tied":
        return rng.integers(-2, 3, shape) / 10
    return rng.normal(size=shape) * (10.0 ** rng.integers(-300, 300, shape) if style == "scaled" else 1)


@pytest.mark.parametrize("style", ["plain", "tied", "scaled", "awkward"])
@pytest.mark.parametrize("kind", ["mean", "trimmed-mean", "w-msr", "median"])
@np.errstate(all="ignore")
def test_gives_the_bits_of_the_python(kind, style):
    rng = np.random.default_rng(0)
    rule = build(Rule, kind, Context())
    declined = 0
    sizes = [(m, d) for m in [*range(1, 70), 127, 128, 129, 300] for d in (1, 2, 3, 19)]
    for m, d in sizes:
        beta = rng.choice([beta for beta in range(4) if rule.needs(d, beta) <= m]).item()
        own, received = values(rng, style, d), values(rng, style, (m, d))
        mixed = compiled(rule, m, d, beta)(own, received)
        declined += mixed is None
        assert mixed in (None, rule.mix(own, received, beta).tobytes()), (m, d, beta)
    assert declined < (len(sizes) if style == "awkward" else 1)


def test_a_subclass_keeps_its_own_mix():
    class Mine(TrimmedMean):
        pass

    assert compiled(Mine(), 5, 2, 1) is None


def test_too_few_values_have_no_kernel():
    assert compiled(TrimmedMean(), 2, 2, 1) is None


def test_values_of_another_shape_are_refused():
    with pytest.raises(ValueError, match="do not fit"):
        compiled(TrimmedMean(), 3, 2, 1)(bytes(16), bytes(32))
