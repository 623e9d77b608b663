import numpy as np
import pytest

from byzopt import InputError, Rule, kernels
from tests.attacks.views import attack_of, mixed, told, view_of
from tests.rules.samples import KINDS, sample

SPREAD = np.random.default_rng(3).normal(size=(7, 2))


class Counting(Rule):
    """Trusts the last sender on its odd calls, and does the opposite on its even ones."""

    remembers = True

    def setup(self, context):
        self._calls = 0

    def mix(self, own, received, beta):
        self._calls += 1
        return received[-1] * (1 if self._calls % 2 else -1)


def test_against_mean_it_goes_as_far_as_it_may():
    attack = attack_of("rule-aware", goal="drag", direction=-1, reach=10)
    assert told(attack, view_of([[0], [2]])) == [[-10], [-10]]


def test_against_ios_it_stays_near_enough_to_be_kept():
    # A lie above 8 is farther from the mean than 0 is, and so is discarded, which leaves a mean of 3.
    view = view_of([[3], [0], [4], [5]], rule="ios", receivers=["0"])
    attack = attack_of("rule-aware", goal="drag", trials=200)
    assert told(attack, view)[0] == pytest.approx([8], abs=0.05)


@pytest.mark.parametrize("rule", ["hull", "krum", "trimmed-mean", "ios", "clipped-gossip"])
def test_drags_further_than_the_blind_attacks(rule):
    view = view_of(SPREAD, rule=rule)
    searched = mixed(attack_of("rule-aware", 2, goal="drag"), view).sum()
    for blind in (attack_of("constant", 2), attack_of("alie", 2, z=-1), attack_of("mimic", 2)):
        assert searched >= mixed(blind, view).sum() - 1e-9


def test_disagreement_pushes_each_receiver_outwards():
    view = view_of([[-3], [-1], [1], [3]], rule="trimmed-mean", receivers=["0", "3"])
    assert mixed(attack_of("rule-aware"), view) == pytest.approx(np.array([[-1], [1]]))


def test_disagreement_splits_agents_that_agree():
    assert told(attack_of("rule-aware"), view_of([[1]] * 4)) == [[101], [-99], [101], [-99]]


def test_loss_pushes_uphill():
    view = view_of([[0], [1], [2]], objective={"kind": "box", "lower": 5, "upper": 900})
    assert told(attack_of("rule-aware", goal="loss"), view) == [[-100]] * 3


def test_liars_find_the_same_lie():
    first, second = (view_of(SPREAD, ["x", "y"], "krum", me=me, receivers=["2"]) for me in "xy")
    assert told(attack_of("rule-aware", 2), first) == told(attack_of("rule-aware", 2), second)


def test_follows_a_rule_that_keeps_state_and_leaves_the_liars_own_alone():
    rule = Counting()
    rule._calls = 41
    attack = attack_of("rule-aware", goal="drag")
    signs = [np.sign(told(attack, view_of([[-1], [1]], rule=rule, tick=tick))).tolist() for tick in range(3)]
    assert signs == [[[1], [1]], [[-1], [-1]], [[1], [1]]]
    assert rule._calls == 41


@pytest.mark.parametrize("trials", [1, 5, 40])
def test_costs_as_many_mixes_as_it_has_trials(trials):
    calls = []

    class Spy(Rule):
        def mix(self, own, received, beta):
            calls.append(None)
            return own

    told(attack_of("rule-aware", 2, trials=trials), view_of(SPREAD, rule=Spy()))
    assert len(calls) == trials * len(SPREAD)


def test_refuses_no_direction():
    with pytest.raises(InputError, match="direction: must not be zero"):
        attack_of("rule-aware", direction=0)


@pytest.mark.skipif(not kernels.AVAILABLE, reason="the kernels were not built")
@pytest.mark.parametrize("rule", ["hull", "multi-krum", "nnm", "ios", "clipped-gossip", "mean"])
def test_the_compiled_search_finds_the_very_same_lie(rule):
    rng = np.random.default_rng(0)
    compiled = 0
    for kind in KINDS * 2:
        d = int(rng.choice([1, 2, 2, 3] if rule == "hull" else [1, 2, 9]))
        honest = sample(rng, kind, 9, d)
        if rng.random() < 0.2:
            honest[:] = honest[0]
        if rng.random() < 0.2:
            honest[-1] = np.inf
        view = view_of(honest, ("x", "y")[: rng.integers(1, 3)], rule, missing=rng.choice(["own", "drop"]))
        view.in_neighbours["0"].insert(2, "crashed")
        goal, trials = rng.choice(["drag", "disagreement"]), rng.choice([1, 6, 9, 24, 31])
        attack = attack_of("rule-aware", d, goal=str(goal), trials=int(trials))
        attack.observe(view)
        lies = [attack.lie(view, receiver).tobytes() for receiver in "01"]
        with np.errstate(all="ignore"):
            compiled += attack._search_compiled(view, "0") is not None
        attack._search_compiled = lambda *_: None
        assert lies == [attack.lie(view, receiver).tobytes() for receiver in "01"], kind
    assert compiled >= 14
