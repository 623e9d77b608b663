import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from byzopt.core import specs
from byzopt.core.errors import InputError
from byzopt.core.kinds import Context
from byzopt.objectives import Objective
from byzopt.optimum import solve
from byzopt.optimum.redundancy import redundancy

PLANE = Context(2)
# A triangle, with one side given twice and one half-plane that touches only a corner.
TRIANGLE = {"normals": [[-1, 0], [0, -1], [1, 1], [2, 2], [1, 0]], "offsets": [0, 0, 1, 2, 1]}


def build(context=PLANE, **settings):
    return specs.build(Objective, {"kind": "redundant", **settings}, context)


@given(st.sampled_from([({}, 4), (TRIANGLE, 3)]), st.integers(1, 12), st.data())
def test_the_network_is_exactly_as_redundant_as_asked(target, n, data):
    (shape, facets), k = target, data.draw(st.integers(0, n - 1))
    whole, agents = build(k=k, **shape), [str(agent) for agent in range(n)]
    parts = [specs.build(Objective, specs.spec_of(part), PLANE) for part in whole.share(agents, PLANE)]
    assert redundancy(dict(zip(agents, parts, strict=True)), 2).k == k
    points = np.random.default_rng(0).normal(size=(30, 2)) * 3
    assert solve(parts, 2).distances(points) == pytest.approx(whole.values(points))
    forced = facets * (k + 1) > n * (facets - 1)
    assert any(solve([part], 2).bounded for part in parts) == forced


def test_k_is_asked_for_only_when_left_out():
    open_ended = build()
    settled = open_ended.with_redundancy(3)
    assert (open_ended.wants_redundancy(), settled.wants_redundancy(), settled.k) == (True, False, 3)
    assert not build(k=0).wants_redundancy()


def test_a_box_of_ten_thousand_dimensions_is_shared_and_measured():
    context, agents = Context(10_000), list("abcdefgh")
    parts = build(context, k=3).share(agents, context)
    assert redundancy(dict(zip(agents, parts, strict=True)), 10_000).k == 3
    assert solve(parts, 10_000).distances(np.full((1, 10_000), 2.0)) == pytest.approx([100])


def test_impossible_settings_are_refused():
    with pytest.raises(InputError, match="k = 2 needs 3 agents to hold each facet, but 2 have"):
        build(k=2).share(["a", "b"], PLANE)
    with pytest.raises(InputError, match="not both"):
        build(lower=0, **TRIANGLE)
    with pytest.raises(InputError, match="offsets: is missing"):
        build(normals=[[1, 0]])
