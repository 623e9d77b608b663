"""The commands that messages about a stored run offer."""

from pathlib import Path

from byzopt.core.files.store import FILES
from byzopt.core.shell import command_line


def resume_line(folder: Path) -> str:
    """The command that finishes a run whose plug-ins, if it has any, the user has just been running."""
    has_plugins = any(folder.glob(f"{FILES}/*/*.py"))
    return command_line("byzopt", "resume", folder, *(["--allow-plugins"] if has_plugins else []))
