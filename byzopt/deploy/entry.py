"""The first process of a Compose container. It sees to the keys, then becomes `byzopt ARGUMENTS`.

Each slot or host has a key volume, which only its own container and the coordinator's mount. A node waits
until its key is there. The coordinator starts as root to issue the keys and to take over `runs`. It then
becomes the owner of the compose file, with no privileges, so that the run's folder belongs to that user.
"""

import ctypes
import json
import os
import signal
import socket
import sys
import time
from pathlib import Path

from byzopt.deploy.container import CONTAINER, HOSTS, KEY, OWNER, RUNS, SLOTS, USER

# How long a node waits for the coordinator to issue its key.
_KEY_SECONDS = 600
_CAPABILITIES_V3 = 0x20080522


def main() -> None:
    """Issue the keys or wait for one, then run `byzopt` in place of this process."""
    # A container's first process ignores the signals for which it has no handler.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    if sys.argv[1] == "coordinator":
        _prepare_coordinator()
    else:
        deadline = time.monotonic() + _KEY_SECONDS
        while not os.path.exists(KEY) and time.monotonic() < deadline:
            time.sleep(0.2)
    os.execvp("byzopt", ["byzopt", *sys.argv[1:]])


def _prepare_coordinator() -> None:
    """As root, issue the keys and hand `runs` to the compose file's owner. Then become that user."""
    from byzopt.deploy.remote.keys import issue

    owner = os.stat(OWNER)
    files = {volume.name: volume / Path(KEY).name for volume in sorted(Path(SLOTS).iterdir())}
    hosts = json.loads(Path(HOSTS).read_bytes()) if os.path.exists(HOSTS) else None
    issue(Path(KEY), files, USER, hosts)
    os.chown(KEY, owner.st_uid, owner.st_gid)
    # Docker makes a missing folder as root.
    if os.stat(RUNS).st_uid == 0 != owner.st_uid:
        os.chown(RUNS, owner.st_uid, owner.st_gid)
    os.environ[CONTAINER] = socket.gethostname()
    os.setgroups([])
    os.setgid(owner.st_gid)
    os.setuid(owner.st_uid)
    # The owner may be root itself, as under rootless Docker. It then keeps the id but not the powers.
    header, none = (ctypes.c_uint32 * 2)(_CAPABILITIES_V3, 0), (ctypes.c_uint32 * 6)()
    if ctypes.CDLL(None).capset(header, none):
        sys.exit("error: cannot give up root's capabilities")


if __name__ == "__main__":
    main()
