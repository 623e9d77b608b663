"""Each compiled rule gives the bits of its Python, or declines."""

import struct
import sys

import numpy as np
import pytest

from byzopt import kernels
from byzopt.algorithms.gradient_filter import _sum_of_shortest
from byzopt.core.kinds import Context
from byzopt.core.specs import build
from byzopt.kernels import probes
from byzopt.rules import Rule, compiled, geometric_median, hull
from byzopt.rules.coordinatewise import TrimmedMean
from tests.rules.samples import KINDS, sample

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


@pytest.mark.parametrize("m", range(1, 18))
def test_sorts_every_column_of_two_values(m):
    """A fixed list of exchanges that sorts all of these sorts any column (Knuth's zero-one principle)."""
    received = 1.0 + (np.arange(max(2**m, 16)) >> np.arange(m)[:, None] & 1)
    own, d = np.full(received.shape[1], 1.5), received.shape[1]
    twos = (received == 2).sum(axis=0)
    for beta in range((m + 1) // 2):
        kept = m - 2 * beta
        mixed = np.frombuffer(compiled(TrimmedMean(), m, d, beta)(own, received))
        np.testing.assert_allclose(mixed, (1.5 + kept + np.clip(twos - beta, 0, kept)) / (kept + 1))


# (m, d, β). Sums of 8 or more are pairwise, and from d = 64 the geometric median bounds its trials.
COMMON = [(6, 2, 1), (8, 1, 1), (14, 3, 2), (9, 9, 0), (14, 21, 3)]
SHAPES = [
    *((kind, COMMON) for kind in ("krum", "multi-krum", "bulyan", "ios", "monna", "mda", "clipped-gossip")),
    *((kind, COMMON) for kind in ("trimmed-mean-all", "meamed", "nnm", "arc")),
    ({"kind": "multi-krum", "keep": 2}, COMMON),
    ({"kind": "clipped-gossip", "radius": 0.5}, COMMON),
    ({"kind": "arc", "then": {"kind": "nnm", "then": "krum"}}, COMMON),
    ("geometric-median", [(6, 2, 1), (7, 1, 1), (9, 3, 2), (2, 5, 1), (10, 139, 2)]),
    ("centerpoint", [(1, 2, 0), (3, 2, 1), (5, 2, 1), (6, 2, 1), (11, 2, 1)]),
    ({"kind": "centerpoint", "weight": 0.3}, [(6, 2, 1)]),
    ("hull", [(12, 1, 1), (9, 11, 0), (7, 2, 1), (17, 2, 1), (9, 3, 1), (7, 4, 1), (8, 6, 1), (10, 7, 1)]),
    ("hull", [(7, 2, 2), (10, 2, 2), (11, 2, 3), (9, 3, 2), (10, 3, 2)]),
    ("hull-cover", [(20, 2, 1), (9, 3, 1), (12, 2, 2)]),
    ("hull-blocks", [(7, 2, 1), (7, 4, 1), (7, 5, 1), (8, 4, 2)]),
    ({"kind": "hull-blocks", "block": 3}, [(7, 8, 1)]),
    ({"kind": "hull-blocks", "block": 1}, [(12, 11, 1)]),
]
# Only on these may a kernel decline as a matter of course.
EXTREME = ("zeros", "huge", "tiny", "all sizes", "far lie")


def hold_to_the_python(spec, shapes, seed, monkeypatch):
    rng = np.random.default_rng(seed)
    # The hull rules' `mix` would call the kernel itself.
    monkeypatch.setattr(hull, "run_kernel", lambda *_: None)
    declined = []
    for m, d, beta in shapes:
        rule = build(Rule, spec, Context(dimension=d, beta=beta))
        kernel = rule._byzopt_kernel(m, d, beta)
        if kernel is None and spec == "geometric-median" and probes.dgesv_address() is None:
            pytest.skip("NumPy's LAPACK was not found")
        for kind in KINDS:
            x = sample(rng, kind, m + 1, d)
            mixed = kernel(x[0], x[1:])
            assert mixed in (None, rule.mix(x[0], x[1:], beta).tobytes()), (m, d, beta, kind)
            if mixed is None and kind not in EXTREME:
                declined.append((m, d, beta, kind))
    assert len(declined) <= 1


@pytest.mark.parametrize(("spec", "shapes"), SHAPES, ids=[str(spec) for spec, _ in SHAPES])
def test_gives_the_bits_of_the_python_on_hard_values(spec, shapes, monkeypatch):
    hold_to_the_python(spec, shapes, 0, monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spec", "shapes"),
    [
        *((spec, shapes * 2) for spec, shapes in SHAPES),
        ("hull", [(32, 2, 1), (15, 2, 2)]),
        ("hull-cover", [(25, 2, 2)]),
        ("hull-blocks", [(7, 401, 1)]),
        ("ios", [(4, 8300, 1)]),
    ],
)
def test_gives_the_bits_of_the_python_on_more_and_larger_values(spec, shapes, monkeypatch):
    if not probes.sums_pairwise(max(d for _, d, _ in shapes)):
        pytest.skip("this NumPy adds long rows in another order")
    hold_to_the_python(spec, shapes, 1, monkeypatch)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows finds no symbol through a library's imports")
def test_numpys_lapack_is_found_and_gives_the_geometric_median_its_kernel():
    """It is found through a private module of NumPy. If that changes, the rule silently becomes slower."""
    assert probes.dgesv_address(), "mend `dgesv_address` for this NumPy"
    assert geometric_median._checked_plan(False), "this NumPy's einsum or solve has other bits than newton.c"


def test_the_geometric_median_has_no_kernel_where_numpy_would_give_other_bits(monkeypatch):
    newton = geometric_median._newton
    monkeypatch.setattr(
        geometric_median, "_newton", lambda units, weights: newton(units[::-1], weights[::-1])
    )
    assert geometric_median._checked_plan.__wrapped__(False) is None


@pytest.mark.parametrize(
    ("kind", "shape"), [("hull", (9, 3, 1)), ("hull-blocks", (7, 5, 1)), ("nnm", (9, 2, 1))]
)
def test_a_plan_that_does_not_fit_is_refused(kind, shape):
    m, d, beta = shape
    nested = build(Rule, kind, Context())._byzopt_kernel(m, d, beta).nested()
    plan = nested[16:][: struct.unpack("QQ", nested[:16])[1]]
    name = "hull-split" if kind == "hull-blocks" else kind
    assert kernels.mixer(name, m, d, beta, plan) is not None
    assert kernels.mixer(name, m, d, beta, plan[:-8]) is None
    assert kernels.mixer(name, 2, d, beta, plan) is None


def test_a_subclass_keeps_its_own_mix():
    class Mine(TrimmedMean):
        pass

    assert compiled(Mine(), 5, 2, 1) is None


def test_too_few_values_have_no_kernel():
    assert compiled(TrimmedMean(), 2, 2, 1) is None


def test_values_of_another_shape_are_refused():
    with pytest.raises(ValueError, match="do not fit"):
        compiled(TrimmedMean(), 3, 2, 1)(bytes(16), bytes(32))


@pytest.mark.parametrize("dimension", [1, 2, 3, 9])
def test_the_sum_of_the_shortest_breaks_ties_as_its_python_does(dimension):
    rng, kernel = np.random.default_rng(dimension), kernels.mixer("shortest", 6, dimension, 1)
    for _ in range(200):
        gradients = rng.normal(size=(7, dimension))
        gradients /= np.linalg.norm(gradients, axis=1, keepdims=True)
        assert kernel(gradients[0], gradients[1:]) == _sum_of_shortest(gradients, 1).tobytes()
