"""The judge here is the rules' test oracle, which shares no code with the audit."""

from decimal import Decimal, localcontext

import numpy as np
import pytest

from byzopt.audit.geometry import escapes, exact, weights
from tests.rules.geometry import SHAPES, dot, honest_values, rational, squared_distance

SQUARE = np.array([[0.0, 0], [3, 0], [3, 4], [0, 4]])


def root(fraction):
    return (Decimal(fraction.numerator) / fraction.denominator).sqrt()


def truth(point, values):
    """The distance and the tolerance, to 80 digits."""
    rows = rational(values)
    gaps = [[x - y for x, y in zip(p, q, strict=True)] for p in rows for q in rows]
    with localcontext(prec=80):
        diameter, magnitude = (root(max(dot(v, v) for v in vectors)) for vectors in (gaps, rows))
        return root(squared_distance(point, values)), diameter / 10**6 + magnitude / 10**14


def cases(shape, rng, count):
    """Points in the hull, far from it, and on either side of the tolerance."""
    for _ in range(count):
        m, d = int(rng.integers(2, 8)), int(rng.choice([1, 2, 2, 3, 9]))
        values = honest_values(shape, rng, m, d)
        values /= max(1.0, np.abs(values).max())
        way = rng.normal(size=d)
        way /= np.linalg.norm(way)
        base = values[np.argmax(values @ way)] if rng.random() < 0.6 else rng.dirichlet([0.2] * m) @ values
        factor = rng.choice([0, 0.5, 1 - 1e-13, 1, 1 + 1e-13, 1.01, 3, 1e4])
        scale = rng.choice([1.0, 1.0, 1.0, 2.0**1023, 1e-200, 1e-310])
        yield (base + way * factor * float(truth(base, values)[1])) * scale, values * scale


def agrees(point, values):
    """Returns whether it is outside."""
    found, (distance, tolerance) = escapes(point[None], values[None]), truth(point, values)
    assert len(found.which) == (distance > tolerance), (point, values)
    if len(found.which):
        assert found.distance[0] == pytest.approx(float(distance), rel=1e-4, abs=1e-323)
        assert found.tolerance[0] == pytest.approx(float(tolerance), rel=1e-9, abs=1e-323)
    return bool(len(found.which))


@pytest.mark.parametrize("shape", SHAPES)
def test_it_agrees_with_exact_arithmetic_on_hard_values(shape):
    assert {agrees(*case) for case in cases(shape, np.random.default_rng(1), 25)} == {True, False}


@pytest.mark.parametrize("junk", [0.0, -1.0, np.nan, 1e308, None])
def test_a_wrong_solver_cannot_make_it_wrong(monkeypatch, junk):
    rng = np.random.default_rng(2)

    def propose(offsets, *_):
        return rng.normal(size=offsets.shape[:2]) if junk is None else np.full(offsets.shape[:2], junk)

    monkeypatch.setattr(weights, "interior", propose)
    monkeypatch.setattr(weights, "nearest", propose)
    assert {agrees(*case) for case in cases("spread", rng, 15)} == {True, False}


def test_the_last_bit_decides_at_the_tolerance():
    edge = 5e-6 + 5e-14
    points = np.array(
        [[-np.nextafter(edge, 0) * (1 - 2**-52), 1], [-np.nextafter(edge, 1) * (1 + 2**-52), 1]]
    )
    assert escapes(points, np.stack([SQUARE] * 2)).which.tolist() == [1]


def test_it_says_which_points_are_out_and_how_far():
    points = np.array([[1, 1], [6, 8], [np.nan, 0], [3, 4], [1, -1e308], [0, np.inf]])
    found = escapes(points, np.stack([SQUARE] * 6))
    assert found.which.tolist() == [1, 2, 4, 5]
    assert found.distance.tolist() == pytest.approx([5, np.inf, 1e308, np.inf])
    assert found.tolerance.tolist() == pytest.approx([5e-6 + 5e-14] * 4, rel=1e-12)


def test_values_that_are_all_zero_allow_nothing_else():
    assert escapes(np.array([[0.0, 0], [0, 5e-324]]), np.zeros((2, 3, 2))).which.tolist() == [1]


def test_in_ten_thousand_dimensions_floats_are_enough(monkeypatch):
    monkeypatch.setattr(exact, "decide", None)
    rng = np.random.default_rng(3)
    values = rng.normal(size=(8, 10_000))
    values[:, -1] = 0
    tolerance = 1e-6 * np.linalg.norm(values[:, None] - values, axis=2).max()
    points = np.tile(rng.dirichlet([1] * 8) @ values, (3, 1))
    points[:, -1] = [0, 0.99 * tolerance, 1.01 * tolerance]
    found = escapes(points, np.stack([values] * 3))
    assert found.which.tolist() == [2] and found.distance[0] == pytest.approx(1.01 * tolerance, rel=1e-6)
