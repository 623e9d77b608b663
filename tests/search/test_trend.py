"""Telling a slow run from one that will never arrive."""

import math

import numpy as np
import pytest

from byzopt.coordinator.trials import Trial
from byzopt.scenario.schema import load_scenario
from byzopt.search.lengthening import LongRun
from byzopt.search.trend import read_trend, sample_ticks


def step(tick):
    return (tick + 1) ** -0.6


def travelled(ticks):
    return ticks**0.4 / 0.4


CURVES = {
    "steady travel": (lambda t: 1000 - travelled(t), "converging"),
    "travel that barely shows": (lambda t: 10 - 1e-4 * travelled(t), "converging"),
    "geometric decay": (lambda t: np.exp(-0.1 * travelled(t)), "converging"),
    "an error that follows the step": (lambda t: 50 * t**-0.6, "converging"),
    "a bias reached from above": (lambda t: 1 + 50 * t**-0.6, "stalled"),
    "a bias reached from below": (lambda t: 1 - t**-0.6, "stalled"),
    "no change": (lambda t: 3 + 0 * t, "stalled"),
    "a steady pull": (lambda t: 5 + 0.01 * travelled(t), "drifting"),
    "growth without bound, however slow": (lambda t: np.log(t), "drifting"),
    "arrival": (lambda t: np.maximum(0, 40 - travelled(t)), "converged"),
    "overflow": (lambda t: np.where(t > 100, math.inf, t), "overflowed"),
}


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
@pytest.mark.parametrize("name", CURVES)
def test_each_shape_is_told_apart_in_any_unit(name, unit):
    curve, outcome = CURVES[name]
    ticks = np.array(sample_ticks(4000))
    trend = read_trend(ticks, unit * curve(ticks), unit * 1e-4, step)
    assert (trend.outcome, trend.settled) == (outcome, True)


@pytest.mark.parametrize("name", ["steady travel", "geometric decay", "an error that follows the step"])
def test_the_ticks_still_needed_are_about_right(name):
    curve, ticks = CURVES[name][0], np.array(sample_ticks(4000))
    later = np.geomspace(4000, 1e9, 10_000)
    needed = later[curve(later) <= 1e-3][0] - 4000 if curve(4000) > 1e-3 else 0
    assert read_trend(ticks, curve(ticks), 1e-3, step).more_ticks == pytest.approx(needed, rel=0.4)


def test_noise_is_not_taken_for_a_trend_nor_a_noisy_fall_for_a_stall():
    ticks, rng = np.array(sample_ticks(4000)), np.random.default_rng(1)
    for _ in range(50):
        noise = rng.uniform(0.5, 1.5, len(ticks))
        flat, falling = (read_trend(ticks, noise * ticks**power, 1e-6, step) for power in (0, -0.6))
        assert flat.outcome == "stalled" or not flat.settled
        assert falling.outcome == "converging" or not falling.settled


FAR = {
    "dimension": 1,
    "spread": 1.0,
    "topology": {"kind": "complete", "n": 4},
    "objective": {"kind": "box", "lower": 30, "upper": 31},
}


def test_a_slow_run_arrives_when_it_was_said_to():
    run = LongRun(load_scenario(FAR))
    more = run.trend.more_ticks
    assert not Trial(load_scenario(FAR, {"ticks": 400 + int(0.9 * more)})).end.converged
    assert Trial(load_scenario(FAR, {"ticks": 400 + int(1.1 * more)})).end.converged
    assert run.lengthen(at_least=800).outcome == "converged"
    assert run.error == Trial(load_scenario(FAR)).error


def test_steps_too_small_for_the_longest_run_need_infinitely_many_ticks():
    trend = LongRun(load_scenario(FAR, {"step.power": 1.0})).lengthen()
    assert (trend.outcome, trend.more_ticks) == ("converging", math.inf)


def test_steps_with_a_finite_sum_stall():
    assert LongRun(load_scenario(FAR, {"step.power": 1.5})).lengthen().outcome == "stalled"


def test_nothing_is_settled_just_after_a_fault():
    run = LongRun(load_scenario(FAR, {"fault": [{"kind": "crash", "node": "0", "at": 390}]}))
    assert not run.trend.settled
