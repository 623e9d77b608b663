"""The commands that messages about a stored run offer."""

from pathlib import Path

from byzopt.algorithms.command import Command
from byzopt.core.files.store import FILES
from byzopt.core.objects.stored import SUFFIX
from byzopt.core.shell import command_line
from byzopt.runs.folder import SCENARIO


def resume_line(folder: Path) -> str:
    """The command that finishes a run whose plug-ins, if it has any, the user has just been running."""
    return command_line("byzopt", "resume", folder, *_consent(folder))


def explain_line(folder: Path) -> str:
    """The command that explains a run, with consent to its plug-ins as in `resume_line`."""
    return command_line("byzopt", "explain", folder, *_consent(folder))


def _consent(folder: Path) -> list[str]:
    return ["--allow-plugins"] if _has_code(folder) else []


def _has_code(folder: Path) -> bool:
    if any(file.suffix in (".py", SUFFIX) for file in folder.glob(f"{FILES}/*/*")):
        return True
    try:
        return f'kind = "{Command.kind}"' in (folder / SCENARIO).read_text("utf-8")
    except OSError:
        return False
