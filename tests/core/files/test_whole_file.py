import itertools

import pytest

from byzopt.core.files.whole_file import replace_file, whole_file
from tests.cutting_short import cut_short, hidden


def write(path):
    with whole_file(path) as stream:
        stream.write(b"new")


@pytest.mark.parametrize("how", ["fails", "killed"])
def test_cut_short_at_any_step_the_old_file_stays(tmp_path, how):
    (path := tmp_path / "file").write_text("old")
    for step in itertools.count():
        if not cut_short(lambda: write(path), step, how):
            break
        assert path.read_text() == "old" and (how == "killed" or not hidden(tmp_path))
    assert step > 1 and path.read_text() == "new"


def test_a_users_output_follows_a_link_and_keeps_its_mode(tmp_path):
    (target := tmp_path / "target").touch(0o640)
    (link := tmp_path / "link").symlink_to(target)
    write(link)
    assert link.is_symlink() and target.read_text() == "new" and target.stat().st_mode & 0o777 == 0o640


def test_a_private_file_replaces_a_link_and_only_its_owner_reads_it(tmp_path):
    (target := tmp_path / "target").write_text("old")
    (link := tmp_path / "link").symlink_to(target)
    replace_file(link, b"secret", private=True)
    assert target.read_text() == "old" and link.lstat().st_mode & 0o777 == 0o600
