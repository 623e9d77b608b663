"""What Linux shows of a node's process, which tells a starved one from a hung one."""

import contextlib
import os
from pathlib import Path


def busy(pid: int) -> float | None:
    """The CPU seconds that a process has had, if it is running or waiting its turn to."""
    with contextlib.suppress(OSError, IndexError, ValueError):
        paths = Path(f"/proc/{pid}/task").glob("*/stat")
        threads = [path.read_bytes().rpartition(b")")[2].split() for path in paths]
        if any(fields[0] in (b"R", b"D") for fields in threads):
            return sum(int(fields[11]) + int(fields[12]) for fields in threads) / os.sysconf("SC_CLK_TCK")
    return None
