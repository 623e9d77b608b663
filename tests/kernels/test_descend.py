"""An agent's compiled step gives the bits of its Python, or declines."""

import numpy as np
import pytest

from byzopt import kernels
from byzopt.core.kinds import Context
from byzopt.core.specs import build
from byzopt.objectives import Objective
from byzopt.objectives.constraints import Constraint
from tests.kernels.test_rules import values

pytestmark = pytest.mark.skipif(not kernels.AVAILABLE, reason="the kernels were not built")


def draw_objective(rng, kind, d):
    penalty = {"penalty": rng.choice(["distance", "hinge"]).item()}
    settings = {
        "zero": {},
        "box": {"lower": (-rng.random(d)).tolist(), "upper": rng.random(d).tolist(), **penalty},
        "ball": {"center": rng.normal(size=d).tolist(), "radius": rng.random() * 2, **penalty},
        "polytope": {
            "normals": rng.normal(size=(3, d)).tolist(),
            "offsets": rng.random(3).tolist(),
            **penalty,
        },
        "quadratic": {"q": rng.random(d).tolist(), "b": rng.normal(size=d).tolist()} if d > 3 else {},
    }
    return build(Objective, {"kind": kind, **settings[kind]}, Context(d))


@pytest.mark.parametrize("style", ["plain", "tied", "scaled", "awkward"])
@pytest.mark.parametrize("kind", ["zero", "box", "ball", "polytope", "quadratic"])
@np.errstate(all="ignore")
def test_gives_the_bits_of_the_python(kind, style):
    rng = np.random.default_rng(0)
    compared = 0
    for d in [1, 2, 2, 2, 3, 9, 64, 65, 300] * 3:
        objective = draw_objective(rng, kind, d)
        if not (plan := objective._byzopt_kernel()):
            continue
        descent = kernels.descent(plan)
        for size in (0.0, 1e-9, 0.3, 1e300, np.inf):
            mixed = values(rng, style, d).tobytes()
            if state := descent(mixed, size):
                v = np.frombuffer(mixed)
                assert state == (v - size * objective.subgradient(v.copy())).tobytes(), (d, size)
                compared += 1
            slope, v = np.empty(d), np.frombuffer(mixed)
            if not kernels.each_row(*plan, d)(v, slope):
                assert np.array_equal(slope, objective.subgradient(v.copy()), equal_nan=True), d
    assert compared > (60 if style == "plain" else 10)


@pytest.mark.parametrize("style", ["plain", "tied", "scaled", "awkward"])
@pytest.mark.parametrize("kind", ["box", "ball", "polytope"])
@np.errstate(all="ignore")
def test_a_projection_gives_the_bits_of_the_python(kind, style):
    rng = np.random.default_rng(0)
    for d in [1, 2, 2, 2, 3, 9, 65] * 3:
        settings = {
            "box": {"lower": rng.choice([-1, -0.0, 0.0, -np.inf], d), "upper": rng.choice([1, -0.0, 0.0], d)},
            "ball": {"center": rng.normal(size=d), "radius": rng.choice([0, 1, 3 * d])},
            "polytope": {"normals": rng.normal(size=(3, d)), "offsets": rng.random(3)},
        }
        constraint = build(Constraint, {"kind": kind, **settings[kind]}, Context(d))
        points = np.array([values(rng, style, d) for _ in range(8)]).clip(-1e300, 1e300)
        assert constraint.plan
        assert (
            constraint.project_rows(points).tobytes()
            == np.array([*map(constraint.project, points)]).tobytes()
        )


@pytest.mark.parametrize("mixed", [b"", bytes(8), bytes(17), bytes(24)])
def test_a_value_of_another_size_is_refused(mixed):
    with pytest.raises(ValueError, match="does not fit"):
        kernels.descent(kernels.Plan("ball", np.zeros(3)))(mixed, 1.0)
