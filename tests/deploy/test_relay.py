"""A host's relay, between real sockets that stand in for the barrier and for three agents."""

import shutil

import msgpack
import pytest
import zmq

from byzopt.core.processes import make_socket_folder
from byzopt.deploy.remote import curve
from byzopt.deploy.remote.keys import NodeKey, public
from byzopt.deploy.supervisors.relay import Relay, Route

LONGEST = 10_000
NAMES = [b"a", b"b", b"c"]


class Ends:
    def __init__(self, context, folder):
        self.barrier = context.socket(zmq.ROUTER)
        self.barrier.maxmsgsize = LONGEST
        port = curve.bind(self.barrier, "1" * 40, "127.0.0.1", 0)
        key = NodeKey("slot", "0" * 40, public("1" * 40))
        route = Route(b"relay", curve.Address("127.0.0.1", port), key, 3600, LONGEST)
        self.relay = Relay(context, folder)
        self.agents = {}
        for name in NAMES:
            self.agents[name] = context.socket(zmq.DEALER)
            self.agents[name].routing_id = name
            self.agents[name].connect(self.relay.add(name, route))

    def receive(self, socket):
        """Work the relay until something comes on this socket."""
        for _ in range(6000):
            ready, _, _ = zmq.select([socket, *self.relay.sockets()], [], [], 0.01)
            if socket in ready:
                return socket.recv_multipart()[-1]
            self.relay.pass_on(ready)
        raise AssertionError("nothing came")

    def batches_until(self, last):
        """The batches up to the one that holds this message."""
        batches = []
        while not any(last in batch for batch in batches):
            tag, messages = msgpack.unpackb(self.receive(self.barrier))
            assert tag == "Answers"
            batches.append(messages)
        return batches


@pytest.fixture
def ends():
    context, folder = zmq.Context(), make_socket_folder()
    yield Ends(context, folder)
    context.destroy(linger=0)
    shutil.rmtree(folder)


def greet(ends, words):
    """Have each agent say something, and return the batches that bring it all."""
    for agent in ends.agents.values():
        agent.send(words)
    batches = []
    while sum(map(len, batches)) < len(NAMES):
        batches.append(msgpack.unpackb(ends.receive(ends.barrier))[1])
    assert sorted(message for batch in batches for message in batch) == [[name, words] for name in NAMES]
    return batches


def test_an_order_reaches_the_agents_that_it_names_and_only_those_owe_an_answer(ends):
    greet(ends, b"hello")
    deliveries = [[b"go", True, [b"a", b"stranger"]], [b"skip", False, [b"b"]]]
    ends.barrier.send_multipart([b"relay", msgpack.packb(["Orders", deliveries])])
    assert [ends.receive(ends.agents[name]) for name in (b"a", b"b")] == [b"go", b"skip"]
    assert ends.relay.overdue(0) == {b"a"}
    ends.agents[b"a"].send(b"report")
    assert ends.batches_until([b"a", b"report"]) == [[[b"a", b"report"]]]
    assert not ends.relay.overdue(0)


def test_answers_that_are_too_long_for_one_batch_come_in_several(ends):
    assert len(greet(ends, bytes(LONGEST - 100))) == 3


def test_an_agent_that_floods_gets_a_few_messages_into_a_batch_and_the_others_are_heard(ends):
    for _ in range(500):
        ends.agents[b"a"].send(b"noise")
    ends.agents[b"b"].send(b"hello")
    assert all(batch.count([b"a", b"noise"]) <= 4 for batch in ends.batches_until([b"b", b"hello"]))


def test_a_wait_is_passed_on_though_others_owe_answers_and_no_number_of_them_crowds_out_the_answer(ends):
    waiting = msgpack.packb(["Waiting", [7]])
    ends.agents[b"a"].send(waiting)
    assert ends.batches_until([b"a", waiting]) == [[[b"a", waiting]]]
    for message in [*[waiting] * 10, b"report"]:
        ends.agents[b"a"].send(message)
    assert ends.batches_until([b"a", b"report"])[-1] == [[b"a", b"report"]]
