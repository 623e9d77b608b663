"""Cut an action short at each of its calls on the file system in turn."""

import errno
import os
import sys
import traceback

from byzopt import ByzoptError

# Python's audit events for the calls that can change the file system.
_CALLS = {"open", "os.mkdir", "os.rename", "os.remove", "os.rmdir", "os.truncate", "os.symlink"}
_REACHED, _NOT_REACHED, _RAISED = 10, 11, 12


def cut_short(action, step, how):
    """Do `action` in a forked process. False if it ended before its call number `step`.

    At that call, it is "killed", or the call "fails" once, or the disk is "full" from then on.
    """
    if pid := os.fork():
        code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        assert code in (_REACHED, _NOT_REACHED), f"at step {step}, it raised what users must not see"
        return code == _REACHED
    calls = 0
    armed = True

    def hook(event, arguments):
        nonlocal calls
        if not armed or event not in _CALLS or str(arguments[0]).endswith((".py", ".pyc")):
            return
        if str(arguments[0]).startswith("/proc/"):
            return  # It is on no disk.
        calls += 1
        if calls == step + 1 and how == "killed":
            os._exit(_REACHED)
        needs_space = event == "os.mkdir" or (event == "open" and arguments[2] & os.O_CREAT)
        if (how == "fails" and calls == step + 1) or (how == "full" and calls > step and needs_space):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    try:
        sys.addaudithook(hook)
        action()
    except ByzoptError:
        pass
    except BaseException:
        armed = False
        traceback.print_exc()
        os._exit(_RAISED)
    os._exit(_REACHED if calls > step else _NOT_REACHED)


def destination(parent, kind):
    """A path in a new folder `parent`: "new", an "empty" folder, or a "link" to an empty folder."""
    parent.mkdir()
    path = parent / "out"
    if kind == "empty":
        path.mkdir()
    if kind == "link":
        (parent / "target").mkdir()
        path.symlink_to("target")
    return path


def hidden(parent):
    """The drafts that lie anywhere in a folder."""
    return list(parent.rglob(".byzopt*"))
