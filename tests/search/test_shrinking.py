"""Cutting a list down to the items that matter."""

import random

from byzopt.search.shrinking import fewest


def test_a_few_guilty_items_are_found_among_many_in_few_tests():
    tests = []

    def fails(part):
        tests.append(tuple(part))
        return {17, 500, 501} <= set(part)

    assert fewest(range(1000), fails) == [17, 500, 501]
    assert len(tests) == len(set(tests)) < 70


def test_no_single_item_can_be_left_out_even_where_failure_is_not_monotone():
    for seed in range(200):

        def fails(part, seed=seed):
            return len(part) == 7 or random.Random(f"{seed}{part}").random() < 0.3

        kept = fewest(list("abcdefg"), fails)
        assert fails(kept)
        assert not any(fails(kept[:i] + kept[i + 1 :]) for i in range(len(kept)))


def test_nothing_is_kept_if_nothing_is_needed():
    assert fewest([1, 2, 3], lambda part: True) == []
    assert fewest([], lambda part: True) == []
