"""Make Linux look to byzopt like Windows or macOS, as BYZOPT_TEST_SYSTEM says, in every Python that starts.

Names are hidden only from byzopt's own modules, since the libraries here were built for Linux. The rules on
files and on forks hold for the whole process.
"""

import builtins
import contextlib
import errno
import fcntl
import os
import re
import select
import signal
import socket
import struct
import subprocess
import sys
import time
import types

SYSTEM = os.environ.get("BYZOPT_TEST_SYSTEM")
ABSENT = object()
real_open = open


def is_ours(frame):
    name = frame.f_globals.get("__name__", "") if frame else ""
    return name.partition(".")[0] in ("byzopt", "<run_path>")


def disguise(module, absent="", **others):
    """Have byzopt find a module without the names `absent`, and with `others` in place of its own."""
    changes = dict.fromkeys(absent.split(), ABSENT) | others

    def attribute(name):
        def get(_):
            value = changes[name] if is_ours(sys._getframe().f_back) else vars(module).get(name, ABSENT)
            if value is ABSENT:
                raise AttributeError(name)
            return value

        return property(get, lambda _, value: vars(module).update({name: value}))

    module.__class__ = type("Disguised", (types.ModuleType,), {name: attribute(name) for name in changes})


def hide_proc():
    """psutil still sees it, as it has its own ways on those systems."""

    def hidden(function):
        def call(path=".", *arguments, **options):
            if str(path).startswith("/proc"):
                frame = sys._getframe(1)
                while frame.f_globals["__name__"].partition(".")[0] in ("pathlib", "glob", "posixpath"):
                    frame = frame.f_back
                if is_ours(frame):
                    raise FileNotFoundError(errno.ENOENT, "No such file or directory", path)
            return function(path, *arguments, **options)

        return call

    for name in ("stat", "lstat", "scandir", "listdir"):
        original = getattr(os, name)
        setattr(os, name, hidden(original))
        for supported in (os.supports_dir_fd, os.supports_fd, os.supports_follow_symlinks):
            if original in supported:
                supported.add(getattr(os, name))


def on_import(change):
    """Call `change(name)` when byzopt imports a module. It may raise, or return a module to use instead."""
    original = builtins.__import__

    def importing(name, *arguments, **options):
        return (is_ours(sys._getframe().f_back) and change(name)) or original(name, *arguments, **options)

    builtins.__import__ = importing


# Windows


def locking(descriptor, mode, count):
    """`msvcrt.locking`: an exclusive lock on bytes from the current position, which a handle holds."""
    start = os.lseek(descriptor, 0, os.SEEK_CUR)
    assert start >= 2**32, "Windows lets no other process read locked bytes"
    # Linux wants a descriptor that can write. Read locks still exclude a writer's.
    kind = fcntl.F_WRLCK if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE else fcntl.F_RDLCK
    try:
        fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, struct.pack("hhqqi", kind, os.SEEK_SET, start, count, 0))
    except BlockingIOError:
        raise PermissionError(errno.EACCES, "Permission denied") from None


def windows_module(name):
    if name in ("fcntl", "resource", "pwd", "grp", "termios", "portalocker"):
        raise ModuleNotFoundError(f"No module named {name!r}")
    return types.SimpleNamespace(locking=locking, LK_NBLCK=2) if name == "msvcrt" else None


def refuse_if_open(path):
    """Windows does not move or remove a file that is open, or a folder with one inside."""
    path = os.path.abspath(path)
    for descriptor in os.listdir("/proc/self/fd"):
        with contextlib.suppress(FileNotFoundError):
            if (os.readlink(f"/proc/self/fd/{descriptor}") + "/").startswith(path + "/"):
                raise PermissionError(errno.EACCES, "The file is being used by another process", path)


def windows_rules(event, arguments):
    if event == "os.rename":
        refuse_if_open(arguments[0])
        refuse_if_open(arguments[1])
    elif (
        event == "os.remove" and arguments[1] == -1 and "tempfile" not in sys._getframe(1).f_code.co_filename
    ):
        refuse_if_open(arguments[0])
    if event in ("open", "os.mkdir") and isinstance(arguments[0], str | os.PathLike):
        name = os.path.basename(arguments[0])
        if re.search(r'[<>:"|?*\\\x00-\x1f]', name):
            raise OSError(errno.EINVAL, "Invalid argument", name)


def open_descriptor(path, flags, *arguments):
    if os.path.isdir(path):
        raise PermissionError(errno.EACCES, "Permission denied", path)
    return os.open(path, flags, *arguments)


def open_file(file, mode="r", buffering=-1, encoding=None, errors=None, newline=None, *rest, **options):
    """Text is in a code page, and is written with carriage returns."""
    if "b" not in mode:
        encoding = "cp1252" if encoding in (None, "locale") else encoding
        newline = "\r\n" if newline is None and "r" not in mode else newline
    return real_open(file, mode, buffering, encoding, errors, newline, *rest, **options)


class WindowsPopen(subprocess.Popen):
    def __init__(self, words, creationflags=0, **options):
        assert not options.keys() & {"process_group", "start_new_session"}, "Windows ignores these"
        assert not options.get("pass_fds") and not options.get("preexec_fn"), "not supported on Windows"
        super().__init__(words, process_group=0 if creationflags else None, **options)


def be_windows():
    import io

    parent = os.getppid()
    disguise(sys, platform="win32")
    disguise(
        os,
        "fork killpg setsid setpgid getpgrp getuid geteuid chown fchmod nice sched_getaffinity sysconf pread "
        "pwrite fdatasync register_at_fork set_blocking uname WNOHANG O_DIRECTORY O_NOFOLLOW O_NONBLOCK",
        open=open_descriptor,
        getppid=lambda: parent,
    )
    disguise(
        signal, "SIGKILL SIGHUP SIGALRM SIGSTOP SIGCONT SIGPIPE alarm setitimer", SIGBREAK=signal.SIGQUIT
    )
    disguise(select, "select poll epoll")
    disguise(socket, "AF_UNIX")
    disguise(subprocess, Popen=WindowsPopen, CREATE_NEW_PROCESS_GROUP=0x200)
    # Before Python 3.13 this clock moves 64 times a second. Here it is coarser still, as on a faster machine.
    disguise(time, monotonic=lambda: time.monotonic() // 0.25 * 0.25)
    on_import(windows_module)
    sys.addaudithook(windows_rules)
    builtins.open = io.open = open_file
    sys.stdout.reconfigure(encoding="cp1252", errors="surrogateescape", newline="\r\n")
    sys.stderr.reconfigure(encoding="cp1252", errors="backslashreplace", newline="\r\n")


# macOS

plug_ins = []


def macos_rules(event, arguments):
    if event == "exec" and os.path.basename(arguments[0].co_filename) == "plugins.py":
        plug_ins.append(arguments[0])
    elif event == "os.fork" and plug_ins:
        raise OSError(errno.EPERM, "a fork after a plug-in has loaded may crash")


def macos_module(name):
    if name != "psutil":
        return None
    import psutil

    class Process(psutil.Process):
        def status(self):
            """macOS does not tell a sleeping process from a running one."""
            status = super().status()
            return status if status in ("stopped", "zombie") else "running"

    return types.SimpleNamespace(**vars(psutil) | {"Process": Process})


def be_macos():
    disguise(sys, platform="darwin")
    disguise(os, "sched_getaffinity fdatasync")
    disguise(select, "epoll")
    on_import(macos_module)
    sys.addaudithook(macos_rules)


if SYSTEM:
    hide_proc()
    {"windows": be_windows, "macos": be_macos}[SYSTEM]()
