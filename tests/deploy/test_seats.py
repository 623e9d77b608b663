import msgspec
import pytest

from byzopt.deploy.remote import messages
from byzopt.deploy.remote.messages import Assignment, Dismissed, FileChunk, Heartbeat, Noted
from byzopt.deploy.remote.slots import Seat

FILE = "files/0123456789ab/rows.csv"


def call(seat, now=0.0, life="first", version=messages.VERSION, **fields):
    fields.setdefault("serial", seat.duty.serial)
    return seat.answer(Heartbeat(version, life, "", **fields), life.encode(), now, silence=2)


@pytest.fixture
def seat():
    seat = Seat("node-0", lambda _: None)
    call(seat)
    seat.assign({FILE: bytes(messages.PIECE_BYTES) + b"end"}, identity=b"agent")
    return seat


def test_a_duty_is_repeated_until_it_is_held_and_only_then_counts_as_done(seat):
    assert call(seat, serial=0, ready=True) == seat.duty
    assert not seat.ready
    assert call(seat, ready=True) == Noted()
    assert seat.ready


def test_a_seat_gets_its_own_files_in_pieces_and_no_others(seat):
    assert call(seat, wants=(FILE, messages.PIECE_BYTES)) == FileChunk(FILE, messages.PIECE_BYTES, b"end")
    assert call(seat, wants=("control.json", 0)) == Noted()


def test_the_end_of_an_earlier_agent_is_not_laid_to_this_one(seat):
    call(seat, serial=0, ended="killed")
    assert not seat.deaths
    assert call(seat, ended="killed").identity == b""
    assert seat.deaths == {b"agent": "killed"}


def test_a_second_supervisor_with_the_same_key_takes_the_seat_from_the_first(seat):
    assert call(seat, life="second", serial=0).identity == b""
    assert seat.deaths == {b"agent": "node-0 was started again"}
    assert "same key" in call(seat).cause


def test_only_a_call_after_a_silence_is_an_arrival(seat):
    call(seat, now=1.9)
    assert seat.arrivals == 1
    call(seat, now=4.0)
    assert seat.arrivals == 2


def test_another_version_is_dismissed(seat):
    assert isinstance(call(seat, version=messages.VERSION + 1), Dismissed)


@pytest.mark.parametrize("file", ["/etc/x", "files/0123456789ab/..", "files/0123456789ab/../../x"])
def test_a_duty_cannot_place_a_file_outside_the_nodes_folder(file):
    assert messages.REPLIES.decode(messages.encode(Assignment(1, files={FILE: 1})))
    with pytest.raises(msgspec.ValidationError):
        messages.REPLIES.decode(messages.encode(Assignment(1, files={file: 1})))
