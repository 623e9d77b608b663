"""The image: its Dockerfile, and a build context made from the byzopt that is installed."""

import contextlib
import hashlib
import re
import shutil
import sys
import tomllib
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import tomli_w

import byzopt
from byzopt.core.errors import InputError
from byzopt.core.files.whole_file import write_text
from byzopt.core.text import read_text
from byzopt.deploy.targets.templating import fill

# An image's name: perhaps a registry, then a path, and perhaps a tag.
_WORD = r"[a-z0-9]+(?:(?:[._]|__|-+)[a-z0-9]+)*"
_NAME = re.compile(rf"(?:[A-Za-z0-9.-]+(?::[0-9]+)?/)?{_WORD}(?:/{_WORD})*(?::\w[\w.-]{{0,127}})?", re.ASCII)
_LONGEST_NAME = 255


class Image(NamedTuple):
    """An image that a target's file builds or names."""

    name: str
    # The default base image.
    base: str
    # The folder that it is built from, relative to the target's file.
    context: str = "image"
    # A hash of all that is in that folder.
    digest: str = ""


def dockerfile(base: str, *, impair: bool = False, scenario: bool = False) -> str:
    """The Dockerfile, which can add the `impair` command and the folder `scenario` to the image."""
    text = fill("Dockerfile", base=base)
    if impair:
        text += fill("Dockerfile.impair")
    if scenario:
        text += fill("Dockerfile.scenario")
    return text


def check_name(name: str) -> None:
    """Refuse what Docker could not build an image as."""
    if len(name) > _LONGEST_NAME or not _NAME.fullmatch(name):
        cause = f"{name!r} is not an image's name, such as registry.example.org/lab/byzopt, in lower case"
        raise InputError(cause, key="--image")


def write_context(folder: Path, *, impair: bool, scenario: bool, name: str | None = None) -> Image:
    """Write all that the image is built from, but for the scenario.

    Python and the libraries have the versions that are running here, so that the containers compute the
    same bits as this installation. Unless `name` has a tag, the image gets one that changes with the
    content, so that a stale one is never used.
    """
    package = Path(byzopt.__file__).parent
    shutil.copytree(package, folder / "byzopt", ignore=shutil.ignore_patterns("__pycache__"))
    needs = requirements()
    project = {
        "build-system": {"requires": ["setuptools>=77"], "build-backend": "setuptools.build_meta"},
        "project": {
            "name": "byzopt",
            "version": byzopt.__version__,
            "dependencies": list(needs.values()),
            "scripts": {"byzopt": "byzopt.cli.main:main"},
        },
        "tool": {
            "setuptools": {"packages": {"find": {"include": ["byzopt*"]}}, "package-data": {"*": ["*"]}}
        },
    }
    hint = "# Add to `dependencies` whatever your plug-ins import.\n"
    write_text(folder / "pyproject.toml", hint + tomli_w.dumps(project))
    write_text(folder / "setup.py", fill("image-setup"))
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    write_text(folder / "constraints.txt", "".join(_pins(needs, python)))
    base = f"python:{python}-slim" if sys.version_info.releaselevel == "final" else f"python:{python}-rc-slim"
    write_text(folder / "Dockerfile", dockerfile(base, impair=impair, scenario=scenario))
    digest = hashlib.sha256()
    for path in sorted(filter(Path.is_file, folder.rglob("*"))):
        digest.update(
            path.relative_to(folder).as_posix().encode(errors="surrogateescape") + b"\0" + path.read_bytes()
        )
    short = digest.hexdigest()[:10]
    name = name or "byzopt"
    if ":" not in name.rpartition("/")[2]:
        name += f":{byzopt.__version__}-{short}"
    return Image(name, base, digest=short)


def requirements() -> dict[str, str]:
    """What byzopt needs without its extras, by name."""
    # In a checkout, what pip recorded may be out of date.
    checkout = Path(byzopt.__file__).parents[1] / "pyproject.toml"
    project = tomllib.loads(read_text(checkout)).get("project", {}) if checkout.is_file() else {}
    lines = project["dependencies"] if project.get("name") == "byzopt" else metadata.requires("byzopt") or []
    return {re.split(r"[^\w.-]", line)[0]: line for line in lines if "extra ==" not in line}


def _pins(names: Iterable[str], python: str) -> Iterator[str]:
    """The lines of constraints.txt. They bind only this Python, since they may not exist for another."""
    yield "# The versions that `byzopt compose` ran with. On a base with another Python, pip chooses.\n"
    for name in names:
        with contextlib.suppress(metadata.PackageNotFoundError):
            # A local version, such as a vendor's build, is on no index.
            version = metadata.version(name).partition("+")[0]
            yield f'{name}=={version}; python_version == "{python}"\n'
