"""What deployed nodes, stored keys and written compose files rely on, which no rename may change."""

import importlib.util
import json

import msgpack
import pytest

from byzopt import InputError
from byzopt.cli.deploy.cluster import coordinator_command, keys_command, node_command
from byzopt.cli.deploy.compose import compose_command
from byzopt.deploy import container
from byzopt.deploy.kubernetes import messages as pod
from byzopt.deploy.remote import curve, keys, messages

FILE = "files/0123456789ab/part.msgpack"
# Key files of version 1, which stated no version at first. The secrets are made up.
NODE_KEY = {"kind": "node", "seat": "node-0", "secret": "0" * 40, "coordinator": keys.public("1" * 40)}
COORDINATOR_KEY = {"kind": "coordinator", "secret": "1" * 40, "seats": {"node-0": keys.public("0" * 40)}}


def test_a_heartbeat_is_read_field_by_field():
    sent = ["Call", 1, "life", "software", 7, True, "ended", 0.5, [FILE, 3], False]
    assert messages.HEARTBEATS.decode(msgpack.packb(sent)) == messages.Heartbeat(
        version=messages.VERSION,
        instance="life",
        software="software",
        serial=7,
        ready=True,
        ended="ended",
        busy=0.5,
        wants=(FILE, 3),
        leaving=False,
    )


def test_replies_keep_their_tags_and_the_order_of_their_fields():
    assignment = messages.Assignment(
        serial=7,
        identity=b"n",
        port=9,
        timeout=3.0,
        slots={"a": "b"},
        files={FILE: 2},
        config_file=FILE,
        degree=4,
    )
    chunk = messages.FileChunk(file=FILE, offset=1, content=b"x")
    replies = [assignment, chunk, messages.Noted(), messages.Dismissed("why")]
    assert msgpack.unpackb(messages.encode(replies)) == [
        ["Duty", 7, b"n", 9, 3.0, {"a": "b"}, {FILE: 2}, FILE, 4],
        ["Piece", FILE, 1, b"x"],
        ["Noted"],
        ["Dismissed", "why"],
    ]


@pytest.mark.parametrize(
    ("sent", "answer"),
    [
        ({"type": "Hello", "version": 1}, pod.PodHello(1)),
        ({"type": "Piece", "name": "a", "offset": 2, "content": b"x"}, pod.FilePiece("a", 2, b"x")),
        ({"type": "Result", "value": 3}, pod.PodResult(3)),
        ({"type": "Failure", "message": "m", "exit_code": 3, "not_live": True}, pod.PodFailure("m", 3, True)),
    ],
)
def test_the_answers_of_a_pod_keep_their_tags(sent, answer):
    assert pod.ANSWERS.decode(msgpack.packb(sent)) == answer


def test_stored_keys_are_kept_and_new_ones_have_the_same_fields(tmp_path):
    (tmp_path / "node-0.key").write_text(json.dumps(NODE_KEY))
    (tmp_path / "coordinator.key").write_text(json.dumps(COORDINATOR_KEY))
    assert keys.issue_in(tmp_path, ["node-0"]) == []
    assert json.loads((tmp_path / "coordinator.key").read_text()) == COORDINATOR_KEY | {"version": 1}
    keys.issue_in(tmp_path, ["node-1"])
    assert json.loads((tmp_path / "node-1.key").read_text()).keys() == {*NODE_KEY, "version"}


def test_a_key_of_a_later_version_is_refused(tmp_path):
    (tmp_path / "node-0.key").write_text(json.dumps(NODE_KEY | {"version": 2}))
    with pytest.raises(InputError, match="is a key of version 2"):
        keys.read_key(tmp_path / "node-0.key", keys.NodeKey)


def test_services_keep_their_names():
    assert keys.slots_for(["3", "São Paulo"], 1) == ["node-3", "node-sao-paulo-f00fd81dae", "spare-1"]


def test_containers_keep_their_programs_paths_and_ports():
    assert all(importlib.util.find_spec(f"byzopt.deploy.{name}") for name in ("entry", "impair"))
    assert [container.KEY, container.SLOTS, container.OWNER, container.RUNS] == [
        "/key/key.json",
        "/seats",
        "/owner",
        "/work/runs",
    ]
    assert [container.CONTROL_PORT, curve.PORT, container.DATA_PORT] == [7399, 7400, 7402]


@pytest.mark.parametrize(
    ("command", "flags"),
    [
        (keys_command, "-o --out --spares"),
        (compose_command, "-o --out --target --spares --net-admin"),
        (node_command, "--key --port --advertise --wait"),
        (coordinator_command, "--key --listen --out --resume --allow-plugins --pace --paused --wait --json"),
    ],
)
def test_commands_keep_their_flags(command, flags):
    assert set(flags.split()) <= {flag for parameter in command.params for flag in parameter.opts}
