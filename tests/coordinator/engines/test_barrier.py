"""The barrier and two relays, which speak as docs/reference/wire.md says."""

import msgpack
import pytest
import zmq

from byzopt.coordinator.engines.barrier import Barrier, NodeProcess
from byzopt.coordinator.engines.launcher import Launcher
from byzopt.node.protocol import Ping, Pong, Skip

PONG = msgpack.packb(["Pong"])
NO_ANSWER = "it sent the coordinator something that is not an answer"


class NoLauncher(Launcher):
    def kill(self, identity):
        pass


@pytest.fixture
def ends():
    """A barrier, the relay of nodes 0 and 1, and that of node 2."""
    context = zmq.Context()
    context.rcvtimeo = 60_000
    router = context.socket(zmq.ROUTER)
    router.bind("inproc://barrier")
    barrier = Barrier(router, NoLauncher())
    for number, relay in enumerate([b"left", b"left", b"right"]):
        barrier.add(number, NodeProcess(b"n%d" % number, str(number), 0, False, relay))
    relays = [context.socket(zmq.DEALER), context.socket(zmq.DEALER)]
    for socket, identity in zip(relays, [b"left", b"right"], strict=True):
        socket.routing_id = identity
        socket.connect("inproc://barrier")
    yield barrier, *relays
    context.destroy(linger=0)


def answer(relay, *messages):
    relay.send(msgpack.packb(["Answers", messages]))


def test_a_relay_gets_its_agents_orders_in_one_message_and_answers_in_one(ends):
    barrier, left, right = ends
    answer(left, [b"n0", PONG], [b"n1", PONG])
    answer(right, [b"n2", PONG])
    barrier.wait(Pong, range(3), 0, 60)
    barrier.send(1, Skip([2]))
    barrier.broadcast(barrier.audience(liars=False), Ping())
    barrier.wait(Pong, [], 0, 60)
    skip, ping = msgpack.packb(["Skip", [2]]), msgpack.packb(["Ping"])
    assert msgpack.unpackb(left.recv()) == ["Orders", [[skip, False, [b"n1"]], [ping, True, [b"n0", b"n1"]]]]
    assert msgpack.unpackb(right.recv()) == ["Orders", [[ping, True, [b"n2"]]]]


def test_a_relay_is_not_heard_for_another_hosts_agent_even_with_its_identity(ends):
    barrier, left, right = ends
    answer(left, [b"n2", b"rubbish"], [b"n0", PONG])
    assert barrier.wait(Pong, [0], 0, 60).given == {0: Pong()}
    answer(right, [b"n0", PONG], [b"n2", PONG])
    answers = barrier.wait(Pong, [0, 2], 0, 0.2)
    assert answers == ({2: Pong()}, {0: "it did not answer for 0.2 s"})


def test_one_agents_rubbish_is_its_own_crash_whatever_it_says_next(ends):
    barrier, left, _ = ends
    answer(left, [b"n0", b"\xc1"], [b"n0", PONG], [b"n1", PONG])
    assert barrier.wait(Pong, [0, 1], 0, 60) == ({1: Pong()}, {0: NO_ANSWER})


def test_a_batch_that_cannot_be_read_crashes_that_host_alone(ends):
    barrier, left, right = ends
    left.send(b"\x91" * 100_000)
    answer(right, [b"n2", PONG])
    assert barrier.wait(Pong, range(3), 0, 60) == ({2: Pong()}, {0: NO_ANSWER, 1: NO_ANSWER})
