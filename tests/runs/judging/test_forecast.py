"""Where one curve is heading, on curves whose limit is plain from their formula."""

import math

import numpy as np
import pytest

from byzopt.runs.judging import sample_ticks
from byzopt.runs.judging.forecast import ErrorCurve

TICKS = np.array(sample_ticks(4000)[1:])


def step(tick):
    return (tick + 1) ** -0.6


def travelled(ticks):
    return ticks**0.4 / 0.4


def curve(formula, unit=1.0):
    return ErrorCurve(TICKS, unit * formula(TICKS), step)


SHAPES = {
    "geometric decay": (lambda t: np.exp(-0.1 * travelled(t)), "converging", 0),
    "an error that follows the step": (lambda t: 50 * step(t), "converging", 0),
    "a bias reached from above": (lambda t: 1 + 20 * step(t), "stalled", 1),
    "a bias reached from below": (lambda t: 1 - step(t), "stalled", 1),
    "no change": (lambda t: 3 + 0 * t, "stalled", 3),
    "steady travel": (lambda t: 1000 - travelled(t), "undecided", None),
    "travel that barely shows": (lambda t: 10 - 1e-4 * travelled(t), "undecided", None),
    "a bias that is still far off": (lambda t: 0.01 + 50 * step(t), "undecided", None),
}


@pytest.mark.parametrize("unit", [1e-150, 1, 1e150])
@pytest.mark.parametrize("name", SHAPES)
def test_each_shape_is_told_apart_in_any_unit(name, unit):
    formula, outcome, limit = SHAPES[name]
    found = curve(formula, unit).forecast(unit * 1e-4)
    assert found.outcome == outcome
    assert found.settles_at == (None if limit is None else pytest.approx(unit * limit, rel=0.01, abs=0))


@pytest.mark.parametrize(
    ("formula", "grows"),
    [
        (lambda t: 5 + 0.01 * travelled(t), True),
        (np.log, True),
        (lambda t: np.exp(t / 10), True),
        (lambda t: 1 - step(t), False),
        # A step that is too large only at first.
        (lambda t: np.exp(30 * travelled(t) / (1 + travelled(t) / 20)), False),
    ],
)
def test_growth_counts_only_if_no_end_is_in_sight(formula, grows):
    assert curve(formula).grows() == grows


def test_only_an_error_that_keeps_pace_with_the_step_follows_it():
    assert curve(lambda t: 9 * step(t)).follows_step()
    assert not curve(lambda t: 0.1 + 9 * step(t)).follows_step()


@pytest.mark.parametrize("name", ["steady travel", "geometric decay", "an error that follows the step"])
def test_the_ticks_still_needed_are_about_right(name):
    formula, later = SHAPES[name][0], np.geomspace(4000, 1e9, 10_000)
    needed = later[formula(later) <= 1e-3][0] - 4000
    assert curve(formula).more_ticks(1e-3) == pytest.approx(needed, rel=0.4)


def test_a_fall_too_slow_for_the_longest_run_needs_infinitely_many_ticks():
    assert curve(lambda t: 1e6 - travelled(t)).more_ticks(1e-3) == math.inf


def test_noise_is_not_taken_for_an_arrival_nor_a_noisy_fall_for_a_stall():
    rng = np.random.default_rng(1)
    for _ in range(50):
        noise = rng.uniform(0.5, 1.5, len(TICKS))
        flat, falling = (ErrorCurve(TICKS, noise * TICKS**power, step).forecast(1e-6) for power in (0, -0.6))
        assert flat.outcome != "converging" and falling.outcome != "stalled"


def test_a_curve_of_too_few_ticks_is_not_read():
    ticks = np.array(sample_ticks(8))
    assert ErrorCurve(ticks, np.ones(len(ticks)), step).forecast(1e-3).outcome == "undecided"
