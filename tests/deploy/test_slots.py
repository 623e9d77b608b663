import msgspec
import pytest

from byzopt.deploy.remote import messages
from byzopt.deploy.remote.messages import Assignment, Dismissed, FileChunk, Heartbeat, Noted
from byzopt.deploy.remote.slots import Slot

FILE = "files/0123456789ab/rows.csv"


def heartbeat(slot, now=0.0, instance="first", version=messages.VERSION, **fields):
    fields.setdefault("serial", slot.assignment.serial)
    return slot.answer(Heartbeat(version, instance, "", **fields), instance.encode(), now, silence=2)


@pytest.fixture
def slot():
    slot = Slot("node-0", lambda _: None)
    heartbeat(slot)
    slot.assign({FILE: bytes(messages.CHUNK_BYTES) + b"end"}, identity=b"agent")
    return slot


def test_an_assignment_is_repeated_until_it_is_held_and_only_then_counts_as_done(slot):
    assert heartbeat(slot, serial=0, ready=True) == slot.assignment
    assert not slot.ready
    assert heartbeat(slot, ready=True) == Noted()
    assert slot.ready


def test_a_slot_gets_its_own_files_in_chunks_and_no_others(slot):
    assert heartbeat(slot, wants=(FILE, messages.CHUNK_BYTES)) == FileChunk(
        FILE, messages.CHUNK_BYTES, b"end"
    )
    assert heartbeat(slot, wants=("control.json", 0)) == Noted()


def test_the_end_of_an_earlier_agent_is_not_blamed_on_this_one(slot):
    heartbeat(slot, serial=0, ended="killed")
    assert not slot.deaths
    assert heartbeat(slot, ended="killed").identity == b""
    assert slot.deaths == {b"agent": "killed"}


def test_a_second_supervisor_with_the_same_key_takes_the_slot_from_the_first(slot):
    assert heartbeat(slot, instance="second", serial=0).identity == b""
    assert slot.deaths == {b"agent": "node-0 was started again"}
    assert "same key" in heartbeat(slot).cause


def test_only_a_heartbeat_after_a_silence_is_an_arrival(slot):
    heartbeat(slot, now=1.9)
    assert slot.arrivals == 1
    heartbeat(slot, now=4.0)
    assert slot.arrivals == 2


def test_another_version_is_dismissed(slot):
    assert isinstance(heartbeat(slot, version=messages.VERSION + 1), Dismissed)


@pytest.mark.parametrize("file", ["/etc/x", "files/0123456789ab/..", "files/0123456789ab/../../x"])
def test_an_assignment_cannot_place_a_file_outside_the_nodes_folder(file):
    assert messages.REPLIES.decode(messages.encode(Assignment(1, files={FILE: 1})))
    with pytest.raises(msgspec.ValidationError):
        messages.REPLIES.decode(messages.encode(Assignment(1, files={file: 1})))
