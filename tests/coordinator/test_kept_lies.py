"""Lies that are kept from one run must never reach a run that would tell others."""

import pytest

from byzopt import kernels
from byzopt.coordinator.engines.compiled import kept_lies
from byzopt.coordinator.trials import Trial
from byzopt.node.liar import Liar
from byzopt.scenario.schema import load_scenario
from tests.coordinator.test_compiled import PLUG_INS, assert_same_log

pytestmark = pytest.mark.skipif(not kernels.AVAILABLE, reason="the kernels were not built")

BLIND = ["gaussian", "extreme", "garbage", "wrong-shape", "wrong-tick", "oversized", "flood", "impersonate"]


def table(attack, node="0", **changes):
    liars = [{"node": node, "attack": attack}]
    return {
        "ticks": 10,
        "rule": "mean",
        "topology": {"kind": "complete", "n": 6},
        "byzantine": liars,
    } | changes


@pytest.mark.parametrize("attack", [*BLIND, "double-talk", {"kind": "gaussian", "relative": True}], ids=str)
def test_each_of_a_series_of_like_runs_has_its_own_log(attack, tmp_path, monkeypatch):
    series = [
        table(attack),
        table(attack, rule="median"),
        table(attack, seed=5),
        table(attack, dimension=3),
        table(attack, node="1"),
        table(attack, topology={"kind": "circulant", "n": 6, "degree": 3}),
        table(attack, fault=[{"kind": "crash", "node": "2", "at": 4}]),
        table({"kind": "gaussian", "sigma": 3}),
    ]
    for index, each in enumerate(series):
        assert_same_log(each, tmp_path / str(index), monkeypatch)


@pytest.mark.parametrize("attack", BLIND)
def test_a_step_that_counts_its_calls_is_called_in_every_run(attack, tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(PLUG_INS)
    resting = table(
        {"kind": attack, "on": 2, "off": 2},
        step=f"{tmp_path / 'mine.py'}:Shrink",
        objective={"kind": "ball", "center": [50, 50], "radius": 1},
    )
    assert_same_log(resting, tmp_path, monkeypatch)


@pytest.mark.parametrize(("most", "calls"), [(1000, 10), (20, 20)])
def test_lies_are_made_once_unless_they_are_too_many(most, calls, monkeypatch):
    made, lies = [], Liar.lies
    monkeypatch.setattr(Liar, "lies", lambda *arguments: made.append(1) or lies(*arguments))
    monkeypatch.setattr(kept_lies, "_MOST_LIES", most)
    monkeypatch.setattr(kept_lies.KEPT_LIES, "_by_script", {})
    monkeypatch.setattr(kept_lies.KEPT_LIES, "_count", 0)
    for rule in ("mean", "median"):
        Trial(load_scenario(table("gaussian", rule=rule)))
    assert len(made) == calls
