from tests.attacks.views import attack_of, told, view_of


def test_mimic_copies_its_target_and_is_silent_without_it():
    attack = attack_of("mimic", target="1")
    assert told(attack, view_of([[3], [4]])) == [[4], [4]]
    assert told(attack, view_of([[3]])) == [None]


def test_mimic_chooses_along_the_greatest_variance_not_the_greatest_distance():
    states = [[-5, 0], [-5, 0], [-5, 0], [4, 0], [5, 0], [6, 0], [0, 9]]
    assert told(attack_of("mimic", 2), view_of(states))[0] == [6, 0]


def test_mimic_keeps_its_choice_while_that_agent_is_honest():
    attack = attack_of("mimic")
    assert told(attack, view_of([[0], [1], [2], [9]]))[0] == [9]
    assert told(attack, view_of([[50], [1], [2], [3]], tick=1))[0] == [3]
    assert told(attack, view_of([[50], [1], [2]], tick=2))[0] == [50]


def test_stale_replays_each_receivers_own_past_across_a_pause():
    attack = attack_of("stale", delay=2)
    replayed = [told(attack, view_of([[t], [100 + t]], tick=t)) for t in (5, 6, 7, 8, 9, 20, 21, 22)]
    assert replayed == [[[t], [100 + t]] for t in (5, 5, 5, 6, 7, 9, 9, 20)]
