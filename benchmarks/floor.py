"""A bare barrier of pyzmq and msgpack: the same processes and arcs as a run, and no work.

    python benchmarks/floor.py AGENTS IN_DEGREE TICKS
    python benchmarks/floor.py AGENTS IN_DEGREE TICKS PART HOST...

Each tick, the coordinator tells every agent to go. The agent publishes two numbers, reads one message from
each in-neighbour and reports. Nothing is checked, encrypted, mixed or logged. The coordinator prints one JSON
object.

The first form runs it all on this machine, over ipc. Start-up is as quick as Python allows: the agents are
forked from a process that has already loaded its imports. The second plays one part over TCP. The agents are
parts 0 to AGENTS - 1, the coordinator is the last, and each part has its HOST.
"""

import json
import os
import sys
import tempfile
import time

import msgpack
import zmq

# None that byzopt listens on, since the floor shares its containers.
PORT = 7300


def agent(me: int, degree: int, addresses: list[str]) -> None:
    agents = len(addresses) - 1
    context = zmq.Context()
    publisher = context.socket(zmq.XPUB)
    publisher.xpub_verbose = 1
    publisher.bind(addresses[me])
    control = context.socket(zmq.DEALER)
    control.routing_id = str(me).encode()
    control.connect(addresses[-1])
    control.send(b"bound")
    control.recv()
    sources = [context.socket(zmq.SUB) for _ in range(degree)]
    for offset, source in enumerate(sources, 1):
        source.subscribe(b"")
        source.connect(addresses[(me - offset) % agents])
    for _ in sources:
        publisher.recv()
    control.send(b"linked")
    while (tick := msgpack.unpackb(control.recv())) is not None:
        publisher.send(msgpack.packb([tick, [0.5, 0.5]]))
        for source in sources:
            msgpack.unpackb(source.recv())
        control.send(msgpack.packb([tick, [0.5, 0.5]]))


def coordinator(ticks: int, addresses: list[str], began: float) -> None:
    context = zmq.Context()
    router = context.socket(zmq.ROUTER)
    router.backlog = 4096
    router.bind(addresses[-1])
    names = [str(me).encode() for me in range(len(addresses) - 1)]

    def tell(order: int | None) -> None:
        for name in names:
            router.send_multipart((name, msgpack.packb(order)))

    def gather() -> list[bytes]:
        return [router.recv_multipart()[1] for _ in names]

    gather()
    tell(0)
    gather()
    started = time.perf_counter()
    for tick in range(ticks):
        tell(tick)
        for report in gather():
            msgpack.unpackb(report)
    ended = time.perf_counter()
    tell(None)
    context.destroy(linger=10_000)
    print(json.dumps({"startup_seconds": started - began, "ticks_per_second": ticks / (ended - started)}))


def on_this_machine(agents: int, degree: int, ticks: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        addresses = [f"ipc://{folder}/{part}" for part in range(agents + 1)]
        began = time.perf_counter()
        for me in range(agents):
            if os.fork() == 0:
                try:
                    agent(me, degree, addresses)
                finally:
                    os._exit(0)
        coordinator(ticks, addresses, began)
        for _ in range(agents):
            os.wait()


def main(words: list[str]) -> None:
    agents, degree, ticks = map(int, words[:3])
    addresses = [f"tcp://{host}:{PORT}" for host in words[4:]]
    if not addresses:
        on_this_machine(agents, degree, ticks)
    elif int(words[3]) < agents:
        agent(int(words[3]), degree, addresses)
    else:
        coordinator(ticks, addresses, time.perf_counter())


if __name__ == "__main__":
    main(sys.argv[1:])
