import math
import tomllib

from hypothesis import given
from hypothesis import strategies as st

from byzopt.scenario.toml_text import inline, toml_text

NUMBERS = st.integers(-(2**63), 2**63 - 1) | st.floats(allow_nan=False)
SCALARS = NUMBERS | st.booleans() | st.text(max_size=5)
ITEMS = NUMBERS | st.lists(NUMBERS, max_size=3) | SCALARS
# Repeating a few items makes a list long enough to be written as a whole.
LONG = st.lists(ITEMS, min_size=1, max_size=3).map(lambda few: 65 * few)
VALUES = st.recursive(
    SCALARS | LONG,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=3),
    max_leaves=6,
)


@given(st.dictionaries(st.sampled_from(["ticks", "topology", "agents", "byzantine", "fault"]), VALUES))
def test_any_table_reads_back_with_the_same_values_and_types(table):
    back = tomllib.loads(toml_text(table))
    assert {key: repr(value) for key, value in back.items()} == {
        key: repr(value) for key, value in table.items()
    }


def test_a_long_table_has_a_line_for_each_row():
    assert inline([[0.5, -1e300]] * 65) == "[\n" + "  [0.5, -1e300],\n" * 65 + "]"
    assert inline([[0.5, -math.inf]] * 65) == "[\n" + "  [0.5, -inf],\n" * 65 + "]"
    assert inline([[0.5, 1]] * 2) == "[[0.5, 1], [0.5, 1]]"
