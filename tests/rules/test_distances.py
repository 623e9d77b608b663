"""Wide states take a shorter way to the very same bits."""

import numpy as np
import pytest

from byzopt import Rule
from byzopt.core.kinds import Context
from byzopt.core.specs import build
from byzopt.rules import arithmetic, krum, preprocessing
from tests.rules.samples import KINDS, sample


@pytest.mark.parametrize(
    "spec",
    ["krum", "multi-krum", {"kind": "multi-krum", "keep": 3}, {"kind": "nnm", "then": "mean"}],
    ids=str,
)
def test_the_bounds_never_change_a_result(spec, monkeypatch):
    rule = build(Rule, spec, Context())
    rng = np.random.default_rng(0)
    cases = []
    for kind in KINDS * 4:
        beta = int(rng.integers(0, 3))
        values = sample(rng, kind, 2 * beta + 3 + int(rng.integers(0, 5)), int(rng.integers(128, 300)))
        cases.append((values[0], values[1:], beta))
    quick = [rule.mix(*case).tobytes() for case in cases]
    for module, name in (krum, "WIDE"), (preprocessing, "WIDE"), (arithmetic, "_MANY"):
        monkeypatch.setattr(module, name, np.inf)
    assert quick == [rule.mix(*case).tobytes() for case in cases]


@pytest.mark.parametrize("kind", ["ordinary", "nearly agreed", "far lie", "twin lies"])
def test_clear_cases_need_no_careful_score(kind, monkeypatch):
    values = sample(np.random.default_rng(1), kind, 12, 500)
    monkeypatch.setattr(krum, "_scores", None)
    assert build(Rule, "multi-krum", Context()).mix(values[0], values[1:], 2).shape == (500,)
