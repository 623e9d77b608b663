"""The bytes on the barrier, as docs/reference/wire.md gives them. Never change these: add new ones."""

import struct

import msgpack

from byzopt.node import protocol
from byzopt.node.liar import make_agent
from byzopt.scenario.cluster_state import ClusterState
from byzopt.scenario.schema import load_scenario

X = struct.pack("<d", 2.0)
STEP = {"kind": "constant", "scale": 0.5}
NETWORK = {"deadline": 100.0, "max_age": 0, "realtime": False, "timeout": 3.0}
OBJECTIVE = {"kind": "quadratic", "q": [3.0], "c": 0.0}
PART = ["Part", "0", 0, 1, 1, 9, {"kind": "mean"}, STEP, NETWORK, OBJECTIVE, None, X]


def orders(**tables):
    common = {"ticks": 9, "dimension": 1, "topology": {"kind": "complete", "n": 2}, "rule": "mean"}
    cluster = ClusterState(load_scenario(common | {"step": STEP, "objective": OBJECTIVE} | tables))
    return cluster.agent_config(0, X), protocol.Wiring(0, cluster.link_configs()[0], {}, {})


def on_the_wire(message):
    return msgpack.unpackb(protocol.encode(message))


def test_the_plain_default_speaks_version_1():
    config, wiring = orders()
    assert on_the_wire(config) == PART
    assert on_the_wire(wiring)[2][1:] == [[1], 1, False, None]
    assert on_the_wire(protocol.Wired()) == ["Wired"]
    assert [protocol.ORDERS.decode(protocol.encode(order)) for order in (config, wiring)] == [config, wiring]


def test_version_2_adds_fields_at_the_ends_and_joins_the_vectors(tmp_path):
    config, wiring = orders(algorithm="gradient-tracking", rule={"kind": "mean", "weights": "metropolis"})
    assert on_the_wire(config) == [*PART, {"kind": "gradient-tracking"}, None]
    assert on_the_wire(wiring)[2][1:] == [[1], 1, False, None, [0.5]]
    assert on_the_wire(protocol.Wired(protocol.WITH_ALGORITHMS)) == ["Wired", 2]
    assert on_the_wire(protocol.Start(0)) == ["Start", 0]
    agent = make_agent(config, tmp_path)
    agent.follow(wiring.link_config)
    y = struct.pack("<d", 6.0)
    state = X + y + msgpack.packb([["g", "<f8", [1], y]])
    assert on_the_wire(protocol.Started(agent.start(0))) == ["Started", state]
    assert msgpack.unpackb(agent.message(0)) == [1, 0, "0", X + y]
