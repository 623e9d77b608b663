"""A node's process: it wraps an agent in sockets and does as the coordinator says."""

import os
import resource
import sys
import time
from collections.abc import Callable, Iterable
from functools import partial
from operator import itemgetter
from pathlib import Path

import numpy as np
import zmq

from byzopt.node import protocol
from byzopt.node.agent import Agent, describe
from byzopt.node.launching import Launch
from byzopt.node.liar import Liar, make_agent
from byzopt.node.protocol import (
    AgentConfig,
    Answer,
    Close,
    Failed,
    Go,
    Hello,
    Order,
    Ping,
    Pong,
    Skip,
    Stop,
    Waiting,
)
from byzopt.node.sockets import DataSockets, UsualTick
from byzopt.node.transport import Socket
from byzopt.node.turns import TurnTaker

# Seconds before the first `Waiting`, and between later ones.
_FIRST_NOTICE, _NOTICE = 0.2, 0.4
# The longest that a wait goes without a look at its memory. While links are being made, nearly all agents
# wait at once, and looking so often would take the CPU time that the others need to connect.
_POLL_MS = 20
_WIRING_POLL_MS = 200
# ZeroMQ buffers a multipart message without limit. Growth by this many kB while waiting closes the links.
_SWELLING = 64 * 1024 * (1024 if sys.platform == "darwin" else 1)


class _Ended(BaseException):
    """The coordinator said `Stop`, or the fork server is gone."""


def serve(launch: Launch, folder: Path) -> None:
    """Be one node of a run. The files that its config names are in `folder`."""
    context: zmq.Context[Socket] = zmq.Context()
    context.max_sockets = context.get(zmq.SOCKET_LIMIT) // 8
    context.linger = 0
    np.seterr(all="ignore")
    node = _Node(context, launch, folder)
    try:
        node.serve()
    except _Ended:
        if hasattr(node, "agent"):
            node.agent.close()


class _Node:
    agent: Agent
    usual: UsualTick | None = None

    def __init__(self, context: "zmq.Context[Socket]", launch: Launch, folder: Path) -> None:
        self.launch = launch
        self.folder = folder
        self.parent = os.getppid()
        self.sockets = DataSockets(context, launch.transport)
        self.control = context.socket(zmq.DEALER)
        self.control.rcvtimeo = 500
        self.control.routing_id = launch.identity
        launch.transport.reach_coordinator(self.control)

    def serve(self) -> None:
        self.say(Hello(protocol.VERSION, self.sockets.address, os.getpid()))
        while True:
            order = self.hear()
            try:
                self.obey(order)
            except (Exception, SystemExit) as error:
                print(describe(error), flush=True)
                self.say(Failed(describe(error)[-20_000:]))

    def say(self, answer: Answer) -> None:
        self.control.send(protocol.encode(answer))

    def hear(self) -> Order:
        while True:
            try:
                order = protocol.ORDERS.decode(self.control.recv())
            except zmq.Again:
                self.check_parent()
                continue
            if isinstance(order, Stop):
                raise _Ended
            return order

    def check_parent(self) -> None:
        if os.getppid() != self.parent:
            raise _Ended

    def obey(self, order: Order) -> None:
        if isinstance(order, Go):
            self.tick(order)
        elif isinstance(order, protocol.Turns):
            self.take_turns(order)
        elif isinstance(order, protocol.Wiring):
            self.rewire(order)
        elif isinstance(order, protocol.Start):
            self.start(order.tick)
        elif isinstance(order, AgentConfig):
            self.agent = make_agent(order, self.folder)
            self.taker = TurnTaker(self.agent)
            # Whether one message serves all its receivers, and so can be sent before they are known.
            self.broadcasts = not (isinstance(self.agent, Liar) or self.agent.layout.addressed)
            if self.launch.introduces_itself:
                role = "honest" if order.attack is None else "Byzantine"
                print(f"process {os.getpid()} is the {role} agent {order.name!r}", flush=True)
        elif isinstance(order, Ping):
            self.say(Pong())

    def rewire(self, wiring: protocol.Wiring) -> None:
        agent, sockets = self.agent, self.sockets
        agent.follow(wiring.link_config)
        new = sockets.rewire(wiring.sources, wiring.topics, agent.layout.room)
        self.wait(
            sockets.unsubscribed(set(new)),
            sockets.unsubscribed,
            lambda _: [sockets.publisher],
            _WIRING_POLL_MS,
        )
        self.watch_for_usual_ticks()
        if agent.started and self.broadcasts:
            # The others already have this tick's state.
            for receiver in new:
                sockets.send(receiver, wiring.tick, [agent.message(wiring.tick)])
        self.say(protocol.Wired(protocol.WITH_ALGORITHMS if agent.execution else protocol.VERSION))

    def watch_for_usual_ticks(self) -> None:
        agent, sources, self.usual = self.agent, self.sockets.sources, None
        is_plain = not (agent.layout.addressed or agent.network.realtime)
        if is_plain and all(link.is_clear and sender in sources for sender, link in agent.links.items()):
            names = [link.arc.name for link in agent.links.values()]
            self.usual = UsualTick([sources[sender] for sender in agent.links], names, agent.layout.width)

    def start(self, tick: int) -> None:
        state = self.agent.start(tick)
        if self.broadcasts:
            self.sockets.publish(tick, self.agent.message(tick))
        self.say(protocol.Started(state))

    def tick(self, go: Go) -> None:
        agent, tick, began = self.agent, go.tick, time.monotonic()
        if isinstance(agent, Liar):
            for receiver, messages in agent.speak(tick, go.states).items():
                self.sockets.send(receiver, tick, messages)
        elif not self.broadcasts:
            addressed = agent.messages(tick)
            for receiver in agent.link_config.receivers:
                self.sockets.send(receiver, tick, [addressed.get(receiver, b"")])
        values = self.usual.values(tick) if self.usual and agent.updates(tick) else None
        if values is None:
            self.listen(tick)
        report = agent.finish(tick, values)
        if self.broadcasts:
            # Sent ahead of the barrier, so that the next tick finds it waiting.
            self.sockets.publish(tick + 1, agent.message(tick + 1))
        if agent.network.realtime:
            time.sleep(max(0.0, began + agent.waited(tick) - time.monotonic()))
        self.say(report)

    def take_turns(self, order: protocol.Turns) -> None:
        """Each turn waits only for the messages that it needs, so neighbours' turns overlap."""
        taker, sockets, sources = self.taker, self.sockets, self.sockets.sources

        taker.begin(order)
        for receiver, number, message in taker.lies(order) if order.speeches else ():
            sockets.post(receiver, number, message)
        late: set[int] = set()
        for turn in order.turns:
            missing: set[int] = set()
            # Blocking briefly on each socket in turn is the cheapest way to wait, and nearly always enough.
            # The message that was made last comes last, so that the first wait is mostly the only one.
            for sender, number, _, _, _ in sorted(turn.offers, key=itemgetter(1), reverse=True):
                if number not in (mail := taker.mail.setdefault(sender, {})):
                    sources[sender].collect(mail, None if missing or sources[sender].suspect else number)
                    if number not in mail:
                        missing.add(sender)
            if missing:
                suspects = {sender for sender in missing if sources[sender].suspect}
                skipped = self.wait(
                    missing - suspects,
                    partial(self.lacking, turn),
                    lambda some: [sources[s].socket for s in some],
                )
                for sender in skipped:
                    sources[sender].give_up()
                late |= skipped | suspects
            # After a time-out the tick is run again. Until then, its neighbours must not be kept waiting.
            messages = dict.fromkeys(self.agent.link_config.receivers, b"") if late else taker.take(turn)
            if self.broadcasts:
                sockets.post(None, turn.number, next(iter(messages.values()), b""))
            elif not isinstance(self.agent, Liar):
                for receiver, message in messages.items():
                    sockets.post(receiver, turn.number, message)
        self.say(taker.answer(sorted(late)))
        if order.collects:
            self.collect(sources)

    def collect(self, senders: Iterable[int]) -> None:
        for sender in senders:
            self.sockets.sources[sender].collect(self.taker.mail.setdefault(sender, {}))

    def lacking(self, turn: protocol.Turn, senders: set[int]) -> set[int]:
        self.collect(senders)
        return senders & self.taker.lacks(turn)

    def listen(self, tick: int) -> None:
        """Fill the links with this tick's messages."""
        links, sources = self.agent.links, self.sockets.sources

        def unheard(senders: Iterable[int]) -> set[int]:
            return {s for s in senders if not links[s].closed and not sources[s].drain(links[s], tick)}

        # Blocking briefly on each socket in turn is the cheapest way to wait, and nearly always enough.
        missing: set[int] = set()
        for sender, source in sources.items():
            link = links[sender]
            if not link.closed and not source.drain(link, tick, not (missing or source.suspect)):
                missing.add(sender)
        if missing:
            suspects = {sender for sender in missing if sources[sender].suspect}
            skipped = self.wait(missing - suspects, unheard, lambda some: [sources[s].socket for s in some])
            for sender in skipped:
                print(f"tick {tick}: gave up waiting for {links[sender].arc.name!r}", flush=True)
                sources[sender].give_up()
            for sender in skipped | suspects:
                links[sender].timed_out = True
        for sender, source in sources.items():
            if links[sender].closed and not source.socket.closed:
                print(f"tick {tick}: closed the link from {links[sender].arc.name!r} for abuse", flush=True)
                source.socket.close()
                self.usual = None

    def wait(
        self,
        peers: set[int],
        remaining: Callable[[set[int]], set[int]],
        sockets: Callable[[set[int]], list[Socket]],
        poll_ms: int = _POLL_MS,
    ) -> set[int]:
        """Wait until no peer remains. Returns those that the coordinator said to skip."""
        skipped: set[int] = set()
        notice, size = time.monotonic() + _FIRST_NOTICE, 0
        while peers:
            ready = zmq.zmq_poll([(s, zmq.POLLIN) for s in (self.control, *sockets(peers))], poll_ms)
            peers = remaining(peers)
            if ready and ready[0][0] is self.control:
                order = self.hear()
                if isinstance(order, Skip):
                    skipped |= peers.intersection(order.peers)
                    peers -= skipped
                elif isinstance(order, Close) and order.sender in peers:
                    peers -= self.close({order.sender})
            elif not ready:
                peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
                size = size or peak
                if peak > size + _SWELLING + self.agent.layout.width * len(self.agent.links):
                    peers -= self.close(peers)
            if peers and time.monotonic() >= notice:
                self.check_parent()
                self.say(Waiting(sorted(peers)))
                notice = time.monotonic() + _NOTICE
        return skipped

    def close(self, senders: set[int]) -> set[int]:
        closing = senders & self.agent.links.keys()
        for sender in closing:
            self.agent.links[sender].closed, self.usual = True, None
        return closing
