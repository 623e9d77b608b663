from byzopt.coordinator.engines.watchdog import Watchdog


def first_ruling(watchdog, awaited, each_glance=lambda: None):
    """The seconds until the watchdog acts, and what it does."""
    for glance in range(1, 10_000):
        each_glance()
        hung, skips = watchdog.judge(0.125, awaited)
        if hung or skips:
            return glance / 8, hung, skips
    raise AssertionError("it waits for ever")


def test_a_mute_node_is_hung_but_not_those_that_wait_for_it():
    watchdog = Watchdog(3, 3, lambda node: None)
    assert first_ruling(watchdog, [0, 1], lambda: watchdog.waiting(1, [0])) == (3, [0], {})


def test_waiting_nodes_are_told_to_skip_and_are_hung_if_they_do_not():
    watchdog = Watchdog(3, 3, lambda node: None)
    assert first_ruling(watchdog, [1], lambda: watchdog.waiting(1, [0])) == (3, [], {1: [0]})
    assert first_ruling(watchdog, [1], lambda: watchdog.waiting(1, [0])) == (3, [1], {})


def test_a_spinning_node_is_hung_once_it_has_had_its_cpu_time():
    for share, seconds in ((1, 3), (0.25, 9), (0, 60.125)):
        cpu = [0.0]
        watchdog = Watchdog(3, 3, lambda node, cpu=cpu: cpu[-1])
        assert first_ruling(watchdog, [0], lambda c=cpu, s=share: c.append(c[-1] + s / 8)) == (
            seconds,
            [0],
            {},
        )


def test_answers_and_the_coordinators_own_sleep_are_not_held_against_a_node():
    watchdog = Watchdog(3, 3, lambda node: None)
    for _ in range(100):
        assert watchdog.judge(3600, [0]) == ([], {})
        watchdog.answered()


def test_a_waiting_node_whose_notices_come_late_is_not_hung():
    watchdog = Watchdog(3, 60, lambda node: None)
    for glance in range(400):
        if glance % 20 == 0:
            watchdog.waiting(1, [0])
        assert watchdog.judge(0.125, [1]) == ([], {})
