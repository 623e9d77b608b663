import msgpack
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from byzopt.algorithms.running.states import StateLayout

LAYOUT = StateLayout(2, ["z", "a"])
VECTORS = {"x": [1.0, 2.0], "a": [3.0, 4.0], "z": [5.0, 6.0]}
ENTRIES = arrays(st.sampled_from(["f8", ">f8", "f4", "i4", "u1", "?"]), array_shapes(min_dims=0, min_side=0))


def test_x_comes_first_and_is_not_sent_unless_named():
    packed = LAYOUT.pack(VECTORS, "start()")
    assert np.frombuffer(packed[LAYOUT.sent]).tolist() == [3, 4, 5, 6]
    assert np.frombuffer(LAYOUT.fronts([packed, packed[:16]])).tolist() == [
        1,
        2,
        3,
        4,
        5,
        6,
        1,
        2,
        0,
        0,
        0,
        0,
    ]


@given(st.dictionaries(st.text("bcλ ", max_size=3), ENTRIES.map(np.transpose), max_size=4))
def test_a_state_comes_back_with_its_values_and_shapes(entries):
    packed = LAYOUT.pack(VECTORS | entries, "update()")
    state = LAYOUT.unpack(packed)
    assert list(state) == [*VECTORS, *entries]
    assert all(np.array_equal(state[name], value, equal_nan=True) for name, value in entries.items())
    assert LAYOUT.is_started(packed) and LAYOUT.pack(state, "update()") == packed


SHAPES = st.lists(st.sampled_from([-1, 0, 1, 2, 2**62, 2**64 - 1]), max_size=3)
FORGED = st.tuples(
    st.sampled_from("xb"), st.sampled_from(["<f8", "|b1", "O"]), SHAPES, st.binary(max_size=16)
)


@given(st.binary(max_size=20) | st.lists(FORGED, max_size=2).map(msgpack.packb))
def test_whatever_a_node_reports_is_a_state_or_is_refused(tail):
    packed = bytes(LAYOUT.front) + tail
    if LAYOUT.is_started(packed):
        assert LAYOUT.unpack(packed)["x"].tolist() == [0, 0]
