"""Copies of a folder that grows."""

import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import byzopt
from byzopt.deploy.kubernetes import copying
from byzopt.deploy.kubernetes.messages import FilePiece


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def update(source, copy):
    """Returns the pieces that it took."""
    pieces = list(copying.pieces(source, copying.held_in(copy), ()))
    for piece in pieces:
        copying.put(copy, piece)
    return pieces


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 30), st.binary(max_size=30)), max_size=6))
def test_a_copy_follows_a_log_that_is_cut_and_grows(changes):
    with tempfile.TemporaryDirectory() as top, pytest.MonkeyPatch.context() as patch:
        patch.setattr(copying, "_PIECE_BYTES", 7)
        source, copy = Path(top, "source"), Path(top, "copy")
        (source / "files").mkdir(parents=True)
        log = b""
        for count, (kept, added) in enumerate(changes):
            log = log[:kept] + added
            (source / "ticks.log").write_bytes(log)
            (source / "run.json").write_bytes(added)
            (source / "files" / str(count)).write_bytes(added)
            update(source, copy)
            assert contents(copy) == contents(source)


def test_only_what_is_new_is_sent_and_never_the_control_secret(tmp_path):
    source, copy = tmp_path / "source", tmp_path / "copy"
    source.mkdir()
    for name in ("run.json", "ticks.log", "graph.json", "control.json", ".reserve"):
        (source / name).write_text("old")
    assert {piece.name for piece in update(source, copy)} == {"run.json", "ticks.log", "graph.json"}
    (source / "ticks.log").write_text("old and new")
    assert update(source, copy) == [FilePiece("ticks.log", 3, b" and new"), FilePiece("run.json", 0, b"old")]


@pytest.mark.parametrize("name", ["../beside", "files/../../beside", "{folder}/beside", ""])
def test_nothing_is_written_outside_the_copy(tmp_path, name):
    with pytest.raises(byzopt.RunError, match="not in the run's folder"):
        copying.put(tmp_path / "copy", FilePiece(name.format(folder=tmp_path), 0, b"text"))
    assert not list(tmp_path.iterdir())
