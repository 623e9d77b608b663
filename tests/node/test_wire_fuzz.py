"""Whatever bytes a peer sends, they count as one value or none, and the run's log stays readable."""

import math
import random
import struct
from collections import deque
from types import SimpleNamespace

import msgpack
import msgspec
import pytest
import zmq

import byzopt
from byzopt.coordinator.engines.launcher import Launcher
from byzopt.coordinator.engines.process import ProcessEngine
from byzopt.coordinator.preparation import new_run
from byzopt.core.kinds import Context
from byzopt.node import protocol, wire
from byzopt.node.links import Link, Network
from byzopt.node.protocol import Arc, Fate
from byzopt.node.sockets import Source
from byzopt.scenario.schema import load_scenario
from tests.fuzzing import ODD, ODD_BYTES, damage, mutate
from tests.scenarios import scenario

D = 2


def hostile_message(rng, tick):
    fields = [1, tick, "7", struct.pack("<2d", rng.random(), rng.choice([1.0, -1.7e308, 5e-324, math.inf]))]
    valid = msgpack.packb(fields)
    bombs = [
        b"\x91" * 900,
        b"\xdd\xff\xff\xff\xff",
        b"\x94\x01\x00\xdb\xff\xff\xff\xff",
        b"\xc7\x0c\xff" + valid,
    ]
    return rng.choice(
        [
            valid,
            damage(valid, rng),
            msgpack.packb(mutate(fields, rng, ODD + ODD_BYTES)),
            rng.randbytes(rng.randint(1, 60)),
            rng.choice(bombs),
        ]
    )


def meaning(message, tick):
    """The value in a message, according to another msgpack library."""
    try:
        version, sent, _, value = msgspec.msgpack.decode(message, type=tuple[int, int, str, bytes])
    except ValueError:
        return None
    sound = (version, sent, len(value)) == (1, tick, 8 * D)
    return value if sound and all(map(math.isfinite, struct.unpack("<2d", value))) else None


def new_link():
    return Link(Arc(0, "7", 0, 0, False, []), "0", Network(), Context(D))


def test_the_decoder_agrees_with_an_independent_one():
    rng, valid = random.Random(0), 0
    for _ in range(10_000):
        message = hostile_message(rng, 1)
        assert wire.decode(message, 1, D) == meaning(message, 1), message
        valid += meaning(message, 1) is not None
    assert 1000 < valid < 5000


def test_a_link_gives_the_first_valid_value_of_a_tick_or_none():
    rng, fates = random.Random(1), set()
    for _ in range(100):
        link, abused = new_link(), False
        for tick in range(5):
            count = rng.choice([0, 1, 1, 1, 2, 2, 3, 3, wire.MAX_MESSAGES, wire.MAX_MESSAGES + 1])
            messages = [hostile_message(rng, tick - (rng.random() < 0.2)) for _ in range(count)]
            messages += [bytes(wire.longest(D) + 1)] * (rng.random() < 0.03)
            abused |= len(messages) > wire.MAX_MESSAGES or any(len(m) > wire.longest(D) for m in messages)
            for message in messages:
                link.take(message, tick)
            value, fate, age, _ = link.settle(tick)
            first = next(filter(None, (meaning(message, tick) for message in messages)), None)
            assert (value, age, link.closed) == (None if abused else first, 0, abused)
            assert (fate is Fate.DELIVERED) == (value is not None)
            fates.add(fate)
    assert fates == {Fate.DELIVERED, Fate.SILENT, Fate.REJECTED}


class Frames(deque):
    """Stands in for a socket."""

    def recv(self, flags):
        if not self:
            raise zmq.Again
        return self.popleft()


def test_a_source_gives_only_a_value_that_was_sent_for_this_tick():
    rng, delivered = random.Random(2), 0
    for _ in range(300):
        socket, link, sent = Frames(), new_link(), []
        source = Source(socket, b"@private")
        for tick in range(1, 6):
            for _ in range(rng.randint(0, 4)):
                dated = rng.choice([tick] * 20 + [tick - 1, tick + 1, 2**32 - 1])
                frame = wire.ENVELOPE.pack(wire.EVERYONE, dated, rng.random() < 0.3) + hostile_message(
                    rng, tick
                )
                sent.append(damage(frame, rng) if rng.random() < 0.2 else frame)
                socket.append(sent[-1])
            assert source.drain(link, tick) or not socket
            allowed = [f[13:] for f in sent if f[8:12] == struct.pack("<I", tick)]
            value = link.settle(tick)[0]
            assert value is None or value in [meaning(message, tick) for message in allowed]
            delivered += value is not None
    assert delivered > 100


@pytest.mark.parametrize("frame", [b"", wire.ENVELOPE.pack(wire.EVERYONE, 0, True) + b"old", b"short"])
def test_an_endless_flood_does_not_hold_the_agent(frame):
    socket = Frames([frame] * 10_000)
    Source(socket, b"@private").drain(new_link(), 5)
    assert len(socket) > 9000


class Cluster(Launcher):
    """Stands in for the processes and for the coordinator's socket. Only the liar, node 3, misbehaves."""

    def __init__(self, forge):
        self.forge, self.answers, self.states = forge, deque(), {}

    def listen(self, router):
        pass

    def start(self, cluster, numbers):
        for number in numbers:
            self.answers.append(
                [b"%d" % number, protocol.encode(protocol.Hello(protocol.VERSION, "nowhere", 0))]
            )
        return [b"%d" % number for number in numbers]

    def kill(self, identity):
        pass

    def send(self, frame, flags=0):
        if flags:
            self.identity = frame
        else:
            self.send_multipart((self.identity, frame))

    def send_multipart(self, frames):
        identity, order = frames[0], protocol.ORDERS.decode(frames[1])
        if isinstance(order, protocol.AgentConfig):
            self.states[identity] = order.state
        elif isinstance(order, protocol.Wiring):
            self.answers.append([identity, protocol.encode(protocol.Wired())])
        elif isinstance(order, protocol.Go):
            state, lying = self.states[identity], identity == b"3"
            notes, lies = [(0, Fate.DROPPED, 0, 0)] * lying, [protocol.SentLie(1, state)] * lying
            report = protocol.encode(protocol.Report(order.tick, state, state, notes, lies))
            if lying and order.tick == 1:
                self.answers.append([identity, *self.forge(report)])
            self.answers.append([identity, report])

    def recv(self, copy=True):
        frames = self.answers[0]
        frame = SimpleNamespace(bytes=frames.pop(0), more=bool(frames))
        if not frames:
            self.answers.popleft()
        return frame.bytes if copy else frame


def run_with(forge, folder):
    def make(*_):
        engine = ProcessEngine(cluster := Cluster(forge), D)
        engine._barrier.router.close()
        engine._barrier.router = cluster
        return engine

    table = scenario(n=4, ticks=2, liar={"kind": "silent", "off": 1}, rule="mean")
    runner = new_run(load_scenario(table), folder, "process", make=make)
    runner.run()
    run = byzopt.load(folder)
    assert run.ticks == 2 and (run.roles[:, :3] == "honest").all()
    assert (run.states[:, :3] == run.states[0, :3]).all()
    assert all(min(counts.values()) >= 0 for counts in run.delivery().values())
    assert all(
        counts["delivered"] == 2 for (_, receiver), counts in run.delivery().items() if receiver != "3"
    )
    assert byzopt.verify(folder).steps == 6
    return run.roles[-1, 3]


def test_a_forged_answer_harms_only_the_node_that_sent_it(tmp_path, seed=3, rounds=120):
    rng = random.Random(seed)

    def forge(report):
        changed = msgpack.packb(mutate(msgpack.unpackb(report), rng, ODD + ODD_BYTES))
        return rng.choice([[changed], [changed], [changed], [damage(report, rng)], [b"", report]])

    assert {run_with(forge, tmp_path / str(count)) for count in range(rounds)} == {"byzantine", "crashed"}


def test_a_node_that_reports_an_arc_twice_is_dropped(tmp_path):
    def forge(report):
        fields = msgpack.unpackb(report)
        fields[4] *= 2
        return [msgpack.packb(fields)]

    assert run_with(forge, tmp_path) == "crashed"
