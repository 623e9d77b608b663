"""An honest node written from docs/reference/wire.md alone: `mean` rule, `zero` objective, no faults.

python foreign_node.py PORT KEY_FILE
"""

import json
import os
import struct
import sys
import threading
from pathlib import Path

import msgpack
import zmq
from zmq.auth.thread import ThreadAuthenticator

PORT, KEY = int(sys.argv[1]), json.loads(Path(sys.argv[2]).read_text())
SECRET = KEY["secret"].encode()
PUBLIC = zmq.curve_public(SECRET)
CONTEXT = zmq.Context()


def connect(kind, address, server, **options):
    socket = CONTEXT.socket(kind)
    socket.curve_secretkey, socket.curve_publickey, socket.curve_serverkey = SECRET, PUBLIC, server.encode()
    for name, value in options.items():
        setattr(socket, name, value)
    socket.connect(address)
    return socket


def hear(socket):
    return msgpack.unpackb(socket.recv(), strict_map_key=False)


class KnownKeys:
    def __init__(self, slots):
        self.keys = {key.encode() for key in slots.values()}

    def callback(self, domain, key):
        return key in self.keys


def agent(identity, port, slots):
    authenticator = ThreadAuthenticator(CONTEXT)
    authenticator.start()
    authenticator.configure_curve_callback(credentials_provider=KnownKeys(slots))
    out = CONTEXT.socket(zmq.XPUB)
    out.curve_server, out.curve_secretkey = True, SECRET
    out.bind("tcp://127.0.0.1:*")
    barrier = connect(zmq.DEALER, f"tcp://127.0.0.1:{port}", KEY["coordinator"], routing_id=identity)
    barrier.send(msgpack.packb(["Hello", 1, f"{out.last_endpoint.decode()} {PUBLIC.decode()}", os.getpid()]))
    _, name, _, d, *_, state = hear(barrier)

    def publish(topic, tick):
        out.send(struct.pack("<8sI?", topic, tick, True) + msgpack.packb([1, tick, name, state]))

    _, tick, _, sources, topics = hear(barrier)
    links, missing = [], set(topics.values())
    for address, topic in sources.values():
        links.append(connect(zmq.SUB, *address.split(), subscribe=b"********"))
        links[-1].subscribe(topic)
    while missing:
        missing.discard(out.recv()[1:])
    for topic in topics.values():
        publish(topic, tick)
    barrier.send(msgpack.packb(["Wired"]))
    while (order := hear(barrier))[0] == "Go":
        values = [state, *(msgpack.unpackb(link.recv()[13:])[3] for link in links)]
        columns = zip(*(struct.unpack(f"<{d}d", value) for value in values), strict=True)
        state = struct.pack(f"<{d}d", *(sum(column) / len(values) for column in columns))
        publish(b"********", order[1] + 1)
        barrier.send(msgpack.packb(["Report", order[1], state, state, [], []]))


def main():
    registry, serial = connect(zmq.DEALER, f"tcp://127.0.0.1:{PORT}", KEY["coordinator"]), 0
    while True:
        registry.send(msgpack.packb(["Call", 1, "one", "foreign", serial, True, "", None, None, False]))
        while registry.poll(500):
            kind, *fields = hear(registry)
            if kind == "Dismissed":
                os._exit(bool(fields[0]))
            if kind == "Duty" and fields[0] != serial:
                serial, identity, port, _, slots, *_ = fields
                if identity:
                    threading.Thread(target=agent, args=(identity, port, slots), daemon=True).start()


if __name__ == "__main__":
    main()
