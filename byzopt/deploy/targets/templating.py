"""Fills in the files under templates/.

They are text, for the sake of their comments. Nothing that a user named may reach them but as a slot's name,
a plain file name or a `Service.comment`.
"""

import string
from importlib import resources
from pathlib import PurePosixPath

from byzopt.deploy import container

# What every template may use: the paths, ports and user inside a container.
_CONTAINER = {
    "user": container.USER,
    "key": container.KEY,
    "key_folder": PurePosixPath(container.KEY).parent,
    "owner": container.OWNER,
    "runs": container.RUNS,
    "work_folder": PurePosixPath(container.RUNS).parent,
    "data_port": container.DATA_PORT,
    "control_port": container.CONTROL_PORT,
    "service": container.SERVICE,
    "start_command": container.START_COMMAND,
}


class _Template(string.Template):
    """A field is `@{name}`, and `@@` is a plain @. Compose and the shell need `$` for themselves."""

    delimiter = "@"


def fill(template: str, /, **fields: object) -> str:
    """The text of a template, with these fields filled in."""
    text = (resources.files("byzopt.deploy.targets") / "templates" / template).read_text("utf-8")
    return _Template(text).substitute(_CONTAINER, **fields)
