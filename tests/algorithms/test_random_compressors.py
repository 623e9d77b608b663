"""Whole runs with `random-k` and `quantise`, against NumPy versions that share only the seeded draws."""

import networkx as nx
import numpy as np
import pytest

import byzopt
from byzopt.core import randomness

N, D, TICKS, SEED, STEP, GAMMA = 4, 6, 10, 3, 0.1, 0.3
CENTRES, STARTS = np.random.default_rng(7).normal(size=(2, N, D))
LINKED = nx.to_numpy_array(nx.cycle_graph(N))


def draws(tick, part):
    """A row of uniform numbers for each sender."""
    return np.array([randomness.generator(SEED, "compression", i, tick, part).random(D) for i in range(N)])


def random_two(v, uniform):
    return np.where(uniform <= np.sort(uniform)[:, [1]], v, 0)


def five_levels(v, uniform):
    norm = np.linalg.norm(v, axis=1, keepdims=True)
    return norm * np.sign(v) * np.floor(5 * np.abs(v) / norm + uniform) / 5


def gossip(compress):
    """Each agent mixes its own exact state with what it heard."""
    x = STARTS
    for tick in range(TICKS):
        v = (x + LINKED @ compress(x, draws(tick, "x"))) / 3
        x = v - STEP * (v - CENTRES)
    return x


def choco(compress):
    x, copies = STARTS, 0
    for tick in range(TICKS):
        y = x - STEP * (x - CENTRES)
        copies = copies + compress(y - copies, draws(tick, "q"))
        x = y + GAMMA * (LINKED @ copies - 2 * copies) / 3
    return x


@pytest.mark.parametrize(
    ("method", "expected"),
    [({"rule": "mean"}, gossip), ({"algorithm": {"kind": "choco", "gamma": GAMMA}}, choco)],
    ids=["gossip", "choco"],
)
@pytest.mark.parametrize(
    ("compression", "compress", "bits"),
    [
        ({"kind": "random-k", "k": 2}, random_two, 2 * (64 + 3)),
        ({"kind": "quantise", "levels": 5}, five_levels, 64 + 4 * D),
    ],
    ids=["random-k", "quantise"],
)
def test_both_engines_equal_numpy_and_replay(method, expected, compression, compress, bits):
    agents = {
        str(i): {"start": start.tolist(), "objective": {"kind": "quadratic", "q": 1, "b": (-centre).tolist()}}
        for i, (start, centre) in enumerate(zip(STARTS, CENTRES, strict=True))
    }
    table = method | {
        "topology": nx.cycle_graph(N),
        "seed": SEED,
        "dimension": D,
        "ticks": TICKS,
        "beta": 0,
        "step": {"kind": "constant", "scale": STEP},
        "agents": agents,
        "compression": compression,
    }
    inline, process = byzopt.run(table, "inline"), byzopt.run(table, "process")
    np.testing.assert_allclose(inline.states[-1], expected(compress), rtol=0, atol=1e-11)
    assert inline.states.tobytes() == process.states.tobytes()
    assert inline.summary()["bits_sent"] == process.summary()["bits_sent"] == TICKS * 2 * N * bits
    assert byzopt.replay(process).identical
