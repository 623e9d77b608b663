"""Optima of random problems, of every kind and within every constraint, against CVXPY."""

import numpy as np
import pytest

from byzopt.core.kinds import Context
from byzopt.core.specs import build
from byzopt.objectives import Objective
from byzopt.objectives.constraints import Constraint
from byzopt.optimum import mean_value, solve

cp = pytest.importorskip("cvxpy")

LOSSES = ["least-squares", "absolute", "huber", "epsilon-insensitive", "hinge", "logistic", "max-affine"]
KINDS = ["quadratic", "singular", "diagonal", "linear", "box", "ball", "polytope", *LOSSES]
CONSTRAINTS = [None, "box", "ball", "polytope", "equation"]


def random_set(rng, kind, d):
    center = rng.normal(size=d) * 2
    if kind == "box":
        return {"kind": kind, "lower": center - rng.random(d), "upper": center + rng.random(d)}
    if kind == "ball":
        return {"kind": kind, "center": center, "radius": rng.random() + 0.1}
    normals = rng.normal(size=(d + 2, d))
    spec = {"kind": "polytope", "normals": normals, "offsets": normals @ center + rng.random(d + 2)}
    if kind == "equation":
        row = rng.normal(size=(1, d))
        spec |= {
            "equal_normals": row,
            "equal_offsets": row @ center,
            "lower": center - 3,
            "upper": center + 3,
        }
    return spec


def random_objective(rng, kind, d):
    if kind in ("box", "ball", "polytope"):
        return random_set(rng, kind, d)
    if kind in LOSSES:
        targets = rng.choice([-1.0, 1.0], 12) if kind in ("hinge", "logistic") else rng.normal(size=12)
        return {"kind": kind, "features": rng.normal(size=(12, d)), "targets": targets}
    factor = rng.normal(size=(1 if kind == "singular" else d + 1, d))
    q = {"diagonal": rng.random(d) * (rng.random(d) < 0.7), "linear": 0.0}.get(kind, factor.T @ factor)
    return {"kind": "quadratic", "q": q, "b": rng.normal(size=d)}


def inside(spec, x):
    if spec["kind"] == "ball":
        return [cp.norm(x - spec["center"]) <= spec["radius"]]
    found = [x >= spec["lower"], x <= spec["upper"]] if "lower" in spec else []
    found += [spec["normals"] @ x <= spec["offsets"]] if "normals" in spec else []
    return found + ([spec["equal_normals"] @ x == spec["equal_offsets"]] if "equal_normals" in spec else [])


def expression(spec, x, conditions):
    kind = spec["kind"]
    if kind == "quadratic":
        q = spec["q"] if np.ndim(spec["q"]) == 2 else np.diag(np.broadcast_to(spec["q"], x.size))
        return cp.quad_form(x, cp.psd_wrap(q)) / 2 + spec["b"] @ x
    if kind not in LOSSES:
        nearest = cp.Variable(x.size)
        conditions += inside(spec, nearest)
        return cp.norm(x - nearest)
    residuals, margins = spec["features"] @ x - spec["targets"], (spec["features"].T * spec["targets"]).T @ x
    if kind == "max-affine":
        return cp.max(residuals)
    each = {
        "least-squares": cp.square(residuals) / 2,
        "absolute": cp.abs(residuals),
        "huber": cp.huber(residuals) / 2,
        "epsilon-insensitive": cp.pos(cp.abs(residuals) - 0.1),
        "hinge": cp.pos(1 - margins),
        "logistic": cp.logistic(-margins),
    }
    return cp.mean(each[kind])


def compare(seed):
    rng = np.random.default_rng(seed)
    d = int(rng.integers(1, 5))
    kinds = [KINDS[seed % len(KINDS)], *rng.choice(KINDS, rng.integers(0, 3))]
    specs = [random_objective(rng, kind, d) for kind in kinds]
    shape = CONSTRAINTS[seed % len(CONSTRAINTS)]
    limits = shape and random_set(rng, shape, d)
    context = Context(dimension=d)
    objectives = [build(Objective, spec, context) for spec in specs]
    constraint = limits and build(Constraint, limits, context)
    optimum = solve(objectives, d, constraint)

    x = cp.Variable(d)
    conditions = inside(limits, x) if limits else []
    total = sum(expression(spec, x, conditions) for spec in specs) / len(specs)
    problem = cp.Problem(cp.Minimize(total), conditions)
    problem.solve(solver="CLARABEL")
    if problem.status.startswith("unbounded"):
        assert optimum is None
        return
    assert optimum is not None
    assert optimum.value == pytest.approx(problem.value, rel=1e-6, abs=1e-6)
    assert optimum.distances(x.value)[0] < 5e-3 * (1 + np.abs(x.value).max())
    if constraint:
        assert constraint.project(optimum.point) == pytest.approx(optimum.point, abs=1e-9)
    # X* holds nothing else: near the minimiser, what it includes is feasible and no worse.
    near = optimum.point + rng.normal(size=(50, d)) * 0.1
    included = near[optimum.distances(near) == 0]
    assert (mean_value(objectives, included) <= optimum.value + 1e-9).all()
    assert not constraint or all(np.allclose(constraint.project(point), point) for point in included)


@pytest.mark.parametrize("seed", range(28))
def test_the_optimum_agrees(seed):
    compare(seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(28, 210))
def test_the_optimum_agrees_for_every_kind_and_constraint(seed):
    compare(seed)


@pytest.mark.parametrize("shape", CONSTRAINTS[1:])
def test_the_projection_agrees(shape):
    rng = np.random.default_rng(1)
    spec = random_set(rng, shape, 3)
    constraint, x = build(Constraint, spec, Context(dimension=3)), cp.Variable(3)
    for point in rng.normal(size=(3, 3)) * 5:
        cp.Problem(cp.Minimize(cp.sum_squares(x - point)), inside(spec, x)).solve(solver="CLARABEL")
        assert constraint.project(point) == pytest.approx(x.value, abs=1e-3)
