from byzopt.core import randomness


def test_keys_for_many_names_are_those_for_each():
    names = ["0", "é", "a\0b", "x" * 300]
    assert list(randomness.keys((-7, "start"), names)) == [randomness.key(-7, "start", n) for n in names]
