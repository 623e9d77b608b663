"""The image: its Dockerfile, and a build context made from the byzopt that is installed."""

import contextlib
import hashlib
import re
import shutil
import tomllib
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path

import tomli_w

import byzopt
from byzopt.core.text import read_text
from byzopt.deploy.entry import KEY, RUNS, USER

BASE = "python:3.11-slim"

DOCKERFILE = f"""\
# The base needs Python 3.11 or newer, with venv.
ARG BASE={BASE}

FROM $BASE AS build
# The names in brackets may be missing.
COPY pyproject.toml constraints.txt README.m[d] LICENS[E] wheel[s] /source/
COPY byzopt /source/byzopt
# With a folder of wheels beside this file, it installs from those alone and needs no network.
RUN cd /source && python3 -m venv /opt/byzopt \\
 && if ls *.whl > /dev/null 2>&1; then export PIP_NO_INDEX=1 PIP_FIND_LINKS=/source; fi \\
 && /opt/byzopt/bin/pip install -q --no-cache-dir --disable-pip-version-check -c constraints.txt . \\
 && /opt/byzopt/bin/pip uninstall -q -y pip setuptools \\
 && find /opt/byzopt/lib -path '*/tests/*' -type f ! -name '_*' -delete

FROM $BASE
RUN install -d -o {USER} -g {USER} {RUNS} && install -d {Path(KEY).parent}
ENV PATH=/opt/byzopt/bin:$PATH
WORKDIR {Path(RUNS).parent}
USER {USER}:{USER}
ENTRYPOINT ["byzopt"]
COPY --from=build /opt/byzopt /opt/byzopt
"""

WITH_IMPAIR = f"""
# `impair` drops real packets, with nftables.
USER root
RUN command -v nft || (apt-get update -qq && apt-get install -qq --no-install-recommends nftables \\
 && rm -r /var/lib/apt/lists/*) \\
 && printf '#!/bin/sh\\nexec python -P -m byzopt.deploy.impair "$@"\\n' > /opt/byzopt/bin/impair \\
 && chmod +x /opt/byzopt/bin/impair
USER {USER}:{USER}
"""

WITH_SCENARIO = f"""
# A swarm has no shared disk, so the scenario travels in the image.
COPY --chown={USER}:{USER} scenario scenario
"""


def write_context(folder: Path, *, impair: bool, scenario: bool) -> str:
    """Write all that the image is built from, but for the scenario. Returns a name for the image.

    The libraries are pinned to the versions here, so that the containers compute the same bits as this
    installation. The name changes with the content, so that a stale image is never used.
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
    (folder / "pyproject.toml").write_text(hint + tomli_w.dumps(project))
    (folder / "constraints.txt").write_text("".join(_pins(needs)))
    (folder / "Dockerfile").write_text(DOCKERFILE + WITH_IMPAIR * impair + WITH_SCENARIO * scenario)
    digest = hashlib.sha256()
    for path in sorted(filter(Path.is_file, folder.rglob("*"))):
        digest.update(bytes(path.relative_to(folder)) + b"\0" + path.read_bytes())
    return f"byzopt:{byzopt.__version__}-{digest.hexdigest()[:10]}"


def requirements() -> dict[str, str]:
    """What byzopt needs without its extras, by name."""
    # In a checkout, what pip recorded may be out of date.
    checkout = Path(byzopt.__file__).parents[1] / "pyproject.toml"
    project = tomllib.loads(read_text(checkout)).get("project", {}) if checkout.is_file() else {}
    lines = project["dependencies"] if project.get("name") == "byzopt" else metadata.requires("byzopt") or []
    return {re.split(r"[^\w.-]", line)[0]: line for line in lines if "extra ==" not in line}


def _pins(names: Iterable[str]) -> Iterator[str]:
    for name in names:
        with contextlib.suppress(metadata.PackageNotFoundError):
            # A local version, such as a vendor's build, is on no index.
            yield f"{name}=={metadata.version(name).partition('+')[0]}\n"
