import fcntl
import os

import pytest

from byzopt.core.files.locks import is_locked, open_locked


def test_the_lock_is_the_flock_that_stored_folders_specify(tmp_path):
    (path := tmp_path / "log").write_text("kept")
    with path.open() as other:
        fcntl.flock(other, fcntl.LOCK_EX)
        assert is_locked(path) and open_locked(path) is None
        # Another reader's look is no writer.
        fcntl.flock(other, fcntl.LOCK_SH)
        assert not is_locked(path)
        fcntl.flock(other, fcntl.LOCK_UN)
        descriptor = open_locked(path)
        with pytest.raises(BlockingIOError):
            fcntl.flock(other, fcntl.LOCK_SH | fcntl.LOCK_NB)
    os.close(descriptor)
    assert not is_locked(path) and path.read_text() == "kept"
