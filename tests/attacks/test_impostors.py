import numpy as np

from tests.attacks.views import attack_of, told, view_of

HONEST = [[2], [4], [6]]


def test_false_objective_mixes_and_then_descends_the_false_objective():
    attack = attack_of("false-objective", objective={"kind": "ball", "center": 50})
    lies = [told(attack, view_of(HONEST, tick=tick, step=0.5)) for tick in range(3)]
    assert lies == [[[x]] * 3 for x in (0, 12 / 4 + 0.5, 15.5 / 4 + 0.5)]


def test_sign_flip_negates_the_state_of_an_honest_update():
    attack = attack_of("sign-flip", scale=2)
    lies = [told(attack, view_of(HONEST, tick=tick, objective="box"))[0] for tick in range(3)]
    assert lies == [[0], [-2 * (12 / 4 - 1)], [-2 * (14 / 4 - 1)]]


def test_each_spell_of_lying_starts_from_the_last_honest_state():
    attack = attack_of("sign-flip")
    told(attack, view_of(HONEST))
    assert told(attack, view_of(HONEST, tick=5, own=np.array([7.0])))[0] == [-7]
