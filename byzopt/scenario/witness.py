"""Write a scenario that a search found as a short file: every key that has its default is left out."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np

from byzopt.algorithms.weights import EQUAL
from byzopt.core.arrays import AnyVector, Vector
from byzopt.core.errors import InputError
from byzopt.core.files.store import store
from byzopt.core.files.whole_file import whole_file, write_errors
from byzopt.core.kinds import Kind, parameters
from byzopt.core.specs import Spec, build, spec_of
from byzopt.core.text import read_bytes
from byzopt.scenario.schema import Scenario
from byzopt.scenario.toml_text import comment, toml_text
from byzopt.topologies.generators import Topology
from byzopt.topologies.io.formats import node_link

# A file's first line, by the command that wrote it.
_HEADINGS = {
    "falsify": "# The worst scenario that `byzopt falsify` found.\n",
    "bound": "# The worst scenario that `byzopt bound` found.\n",
    "explain": "# The smallest change that `byzopt explain` saw converge.\n",
}

Place = Callable[[Path], str]


def refuse_unwritable(path: Path, command: str = "falsify") -> None:
    """Refuse, before the search, a path that cannot be written. Only an earlier result may be replaced."""
    with write_errors(path):
        if path.is_dir():
            name = "fixed" if command == "explain" else "witness"
            raise InputError(f"is a folder; name a file, such as {name}.toml", file=path)
        if not path.absolute().parent.is_dir():
            raise InputError("cannot be written: its folder does not exist", file=path)
        if not os.access(path if path.exists() else path.absolute().parent, os.W_OK):
            raise InputError("cannot be written: permission denied", file=path)
        if path.is_file():
            with path.open(encoding="utf-8", errors="replace") as stream:
                if stream.read(len(_HEADINGS[command])) not in (_HEADINGS[command], ""):
                    raise InputError(
                        f"exists, and {command} did not write it; choose another name", file=path
                    )


def write_witness(
    scenario: Scenario, topology: object, story: str, path: Path, *, copies: bool, command: str = "falsify"
) -> None:
    """Write a scenario to `path`, under a comment that tells its `story`.

    `topology` is as the user gave it. Files are named where they lie, or with `copies` are copied beside it.
    """
    folder, files = Path(os.path.realpath(path)).parent, f"{path.stem}-files"

    def place(file: Path) -> str:
        if copies:
            return store(folder, file.name, read_bytes(file), files)
        file = Path(os.path.realpath(file.parent), file.name)
        near = file.is_relative_to(folder) or (
            folder.parent != Path(folder.anchor) and file.is_relative_to(folder.parent)
        )
        return Path(os.path.relpath(file, folder) if near else file).as_posix()

    with write_errors(path):
        if isinstance(topology, Mapping | str):
            graph = short_spec(build(Topology, topology, replace(scenario.context, nodes=None)), place)
        else:
            content = b"".join(node_link.pieces(scenario.graph))
            graph = {"file": store(folder, "graph.json", content, files)}
        table = short_table(scenario, place) | {"topology": graph}
    with whole_file(path) as stream:
        stream.write(f"{_HEADINGS[command]}{comment(story)}{toml_text(table)}".encode())


def short_table(scenario: Scenario, place: Place) -> Spec:
    """`Scenario.table`, without the defaults."""
    table = scenario.table(place)
    del table["version"]
    for name, full in list(table.items()):
        if isinstance(kind := getattr(scenario, name, None), Kind):
            table[name] = short_spec(kind, place)
            if name == "rule" and scenario.weights != EQUAL:
                table[name]["weights"] = full["weights"]
    table["agents"] = {name: short_spec(agent, place) for name, agent in scenario.agents.items()}
    table["fault"] = [short_spec(fault, place) for fault in scenario.faults]
    table["byzantine"] = [
        {"node": name, "attack": short_spec(attack, place)} for name, attack in scenario.liars.items()
    ]
    return {key: value for key, value in table.items() if value not in ({}, []) or key == "clock"}


def short_spec(kind: Kind, place: Place = str) -> Spec:
    """`spec_of`, without the defaults, and with a vector of equal numbers as one number."""
    spec = spec_of(kind, place)
    for name, parameter in parameters(type(kind)).items():
        value = getattr(kind, name)
        if isinstance(value, Kind):
            spec[name] = short_spec(value, place)
        elif isinstance(value, dict) and value and all(isinstance(item, Kind) for item in value.values()):
            spec[name] = {key: short_spec(item, place) for key, item in value.items()}
        elif name in spec:
            hints = (parameter.type, *get_args(parameter.type))
            is_vector = isinstance(value, np.ndarray) and (Vector in hints or AnyVector in hints)
            if is_vector and len(set(map(repr, np.ravel(value)))) == 1:
                spec[name] = spec[name][0]
            if not isinstance(parameter.default, np.ndarray) and spec[name] == parameter.default:
                del spec[name]
    return spec
