import itertools
import os

import pytest

from byzopt import InputError
from byzopt.core.files.whole_folder import whole_folder
from tests.cutting_short import cut_short, destination, hidden

WHOLE = {"a": "1", "manifest": "2", "z/deep": "3"}


def make(path):
    with whole_folder(path, last="manifest") as draft:
        (draft / "z").mkdir()
        for name, text in WHOLE.items():
            (draft / name).write_text(text)


def contents(path):
    files = {str(file.relative_to(path)): file for file in path.rglob("*") if file.is_file()}
    return {name: file.read_text() for name, file in files.items() if not name.startswith(".byzopt")}


def finish(path):
    """What a user does next: take the folder if it looks whole, or else try again."""
    if not (path / "manifest").exists():
        make(path)
        assert not hidden(path.parent)
    assert contents(path) == WHOLE


@pytest.mark.parametrize("how", ["killed", "fails"])
@pytest.mark.parametrize("kind", ["new", "empty"])
def test_cut_short_at_any_step_it_is_whole_or_can_be_made_again(tmp_path, kind, how):
    for step in itertools.count():
        path = destination(tmp_path / str(step), kind)
        if not cut_short(lambda path=path: make(path), step, how):
            break
        if not (path / "manifest").exists():
            assert path.exists() == (kind == "empty")
            assert how == "killed" or not contents(path)
        finish(path)
    assert step > 8


@pytest.mark.slow
def test_the_clean_up_after_a_kill_may_be_killed_too(tmp_path):
    for first in itertools.count():
        for second in itertools.count():
            path = destination(tmp_path / f"{first}-{second}", "empty")
            if not cut_short(lambda path=path: make(path), first, "killed"):
                assert first > 8
                return
            reached = cut_short(lambda path=path: make(path), second, "killed")
            finish(path)
            if not reached:
                break


@pytest.mark.parametrize("kind", ["empty", "link"])
def test_an_empty_folder_is_filled_and_never_replaced(tmp_path, kind):
    path = destination(tmp_path / "parent", kind)
    (path / "lost+found").mkdir()
    before = path.stat()
    make(path)
    assert os.path.samestat(before, path.stat()) and path.is_symlink() == (kind == "link")
    assert contents(path) == WHOLE and (path / "lost+found").is_dir()


def test_a_link_to_nowhere_gets_its_target_and_any_name_fits(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "later" / ("n" * 255))
    make(tmp_path / "link")
    assert contents(tmp_path / "later" / ("n" * 255)) == WHOLE


def test_files_added_after_a_kill_are_never_removed(tmp_path):
    for step in itertools.count():
        path = destination(tmp_path / str(step), "empty")
        assert cut_short(lambda path=path: make(path), step, "killed")
        if (path / "a").exists():
            break
    (path / "notes").write_text("mine")
    with pytest.raises(InputError, match="never written over"):
        make(path)
    assert (path / "notes").read_text() == "mine"


@pytest.mark.parametrize("kind", ["new", "empty"])
def test_of_two_that_make_one_folder_the_second_is_refused(tmp_path, kind):
    path = destination(tmp_path / "parent", kind)
    with whole_folder(path) as draft:
        (draft / "first").write_text("1")
        with pytest.raises(InputError, match="being made by another process"):
            make(path)
    assert contents(path) == {"first": "1"}
