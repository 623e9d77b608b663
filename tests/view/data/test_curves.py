import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

import byzopt
from byzopt.view.data.marks import marks_of
from byzopt.view.data.run_view import RunView
from byzopt.view.scale import LogAxis, thinned
from tests.scenarios import scenario


def test_the_curves_are_the_errors_of_those_honest_at_each_tick():
    faults = [
        {"kind": "crash", "node": "1", "at": 2, "until": 9},
        {"kind": "byzantine", "node": "2", "at": 5},
    ]
    faults[1]["attack"] = "gaussian"
    run = byzopt.run(scenario(rule="mean", fault=faults), "inline")
    curves = RunView(run).curves

    def outside(points):
        return np.linalg.norm(points - points.clip(-1, 1), axis=-1)

    for tick in range(run.ticks + 1):
        honest = run.states[tick][run.roles[tick] == "honest"]
        worst = outside(honest).max()
        expected = [pdist(honest).max(), worst, worst, outside(honest.mean(axis=0))]
        assert [
            curves[name].values[tick] for name in ("consensus", "distance", "gap", "mean-gap")
        ] == pytest.approx(expected, abs=1e-9)


@given(st.integers(50, 5000), st.data())
def test_thinning_keeps_a_spike_a_dip_and_a_gap(count, data):
    places = data.draw(st.lists(st.integers(0, count - 1), min_size=3, max_size=3, unique=True))
    values = np.ones(count)
    values[places] = 9, 0, np.nan
    kept = thinned(values, 40)
    assert len(kept) <= 43 and set(places) <= set(kept)


@given(st.lists(st.floats(min_value=0), min_size=1))
def test_every_value_has_a_place_on_the_axis_in_order(values):
    values = np.sort(values)
    axis = LogAxis.around([values])
    heights = axis.heights(values)
    assert axis.limits[0] < heights[0] and heights[-1] < axis.limits[1]
    assert (np.diff(heights) >= 0).all()


def test_a_mark_lasts_until_whatever_ends_it():
    faults = [
        {"kind": "loss", "rate": 0.1, "at": 1},
        {"kind": "crash", "node": "a", "at": 2},
        {"kind": "crash", "node": "b", "at": 3},
        {"kind": "restart", "node": "a", "at": 5},
        {"kind": "heal", "at": 7},
        {"kind": "leave", "node": "c", "at": 11},
    ]
    spans = [(mark.start, mark.end) for mark in marks_of({"fault": faults}, 10)]
    assert spans == [(1, 7), (2, 5), (3, 10), (5, 5), (7, 7)]
