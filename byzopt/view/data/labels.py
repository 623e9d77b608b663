"""Tell overlaid runs apart by every setting in which they differ.

A label that left one out would credit the outcome to the wrong cause. So a setting too long to spell out
gets a letter, as in "graph B", and is never dropped.
"""

import json
import re
import string
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from byzopt.algorithms import Algorithm
from byzopt.algorithms.subgradient import Subgradient
from byzopt.core import catalog
from byzopt.core.errors import InputError
from byzopt.core.specs import Spec, spec_of
from byzopt.core.text import read_bytes
from byzopt.runs.folder import GRAPH
from byzopt.runs.history import History
from byzopt.view.data.marks import kind_of, tables
from byzopt.view.style import shortened

# In characters. Settings give way to letters, the longest first, until the labels are no longer.
MAX_LABEL = 90
_MAX_DESCRIPTION = 240
# The keys of a scenario that `_settings` gives under other names, or leaves out.
_SAID_OTHERWISE = ("rule", "byzantine", "fault", "topology", "version")
# A run keeps each file that it read in a folder named after the file's content.
_STORED_FILE = re.compile(r"^files/[0-9a-f]+/")
_SYMBOLS = {"dimension": "d", "beta": "β"}


@dataclass(frozen=True)
class DifferingSetting:
    """A setting that is not the same in all runs. Each list has an entry for each run."""

    name: str
    # The setting in words, or "" for a run to which it does not apply.
    descriptions: list[str]
    # As in "step B", the same for runs in which the setting is the same.
    lettered: list[str]

    @property
    def is_ambiguous(self) -> bool:
        """Whether two different values have the same description, as two graphs of one size do."""
        return len(set(self.descriptions)) < len(set(self.lettered))

    def in_full(self, run: int) -> str:
        """The description, with the letter by which a label may refer to it."""
        description, lettered = self.descriptions[run], self.lettered[run]
        return f"{lettered[-1]}: {description}" if description else ""


def differences(histories: Sequence[History]) -> list[DifferingSetting]:
    """Every setting that differs among some runs, the rule and the attack first."""
    if len(histories) < 2:
        return []
    settings = [_settings(history) for history in histories]
    found = []
    for name in dict.fromkeys(name for each in settings for name in each):
        values = [each.get(name) for each in settings]
        # That one run has no liar is said under "attack", and that it uses no rule under "algorithm".
        applies = [name not in ("liars", "rule") or bool(value) for value in values]
        keys = [_canonical(value) if ok else None for value, ok in zip(values, applies, strict=True)]
        distinct = list(dict.fromkeys(key for key in keys if key is not None))
        if len(distinct) > 1:
            words = [
                shortened(_describe(name, value, values), _MAX_DESCRIPTION) if ok else ""
                for value, ok in zip(values, applies, strict=True)
            ]
            letters = [f"{name} {string.ascii_uppercase[distinct.index(k)]}" if k else "" for k in keys]
            found.append(DifferingSetting(name, words, letters))
    return found


def labels_of(histories: Sequence[History], found: Sequence[DifferingSetting]) -> list[str]:
    """A different label for each run. Runs that are alike in every setting add their folders' names."""
    if len(histories) == 1:
        return [method_of(histories[0].table())]
    columns = [each.lettered if each.is_ambiguous else each.descriptions for each in found]

    def joined() -> list[str]:
        return [", ".join(filter(None, (column[run] for column in columns))) for run in range(len(histories))]

    for place in sorted(range(len(found)), key=lambda place: -_width(columns[place])):
        if _width(joined()) > MAX_LABEL and _width(found[place].lettered) < _width(columns[place]):
            columns[place] = found[place].lettered
    labels = joined()
    folders = [shortened(history.folder.resolve().name, 60) for history in histories]
    labels = [
        label if labels.count(label) == 1 else f"{label} ({folder})" if label else folder
        for label, folder in zip(labels, folders, strict=True)
    ]
    if len(set(labels)) < len(labels):
        return [f"{number}: {label}" for number, label in enumerate(labels, 1)]
    return labels


def method_of(table: Spec) -> str:
    """The rule's name, led by the algorithm's if that is not the default. One with no rule stands alone."""
    rule = kind_of(table.get("rule", "hull"))
    if "algorithm" not in table:
        return rule
    algorithm = kind_of(table["algorithm"])
    return f"{algorithm}, {rule}" if _uses_rule(table) else algorithm


def _uses_rule(table: Spec) -> bool:
    """Whether some agent may mix by the rule. Of a plug-in that is not known, since none is loaded here."""
    agents = table["agents"].values() if isinstance(table.get("agents"), dict) else ()
    own = [agent["algorithm"] for agent in agents if isinstance(agent, dict) and "algorithm" in agent]
    known = catalog.built_in(Algorithm)
    return any(known.get(kind_of(spec), Algorithm).uses_rule for spec in [table.get("algorithm"), *own])


def _width(texts: Sequence[str]) -> int:
    return max(map(len, texts))


def _canonical(value: Any) -> str:
    """Text that is equal for equal values, whatever the order of their keys."""
    return json.dumps(value, sort_keys=True, default=str)


def _settings(history: History) -> dict[str, Any]:
    """All that decides a run's result, by name. A key that is new to scenarios needs no change here."""
    table = _with_defaults(history)
    liars = tables(table.get("byzantine"))
    agents = table["agents"] if isinstance(table.get("agents"), dict) else {}
    settings = {
        "algorithm": table.get("algorithm", spec_of(Subgradient())),
        "rule": table.get("rule") if _uses_rule(table) else None,
        "attack": [liar.get("attack") for liar in liars],
        "liars": [liar.get("node") for liar in liars],
        "graph": _graph(history),
        "faults": tables(table.get("fault")),
        "agents": agents,
        **{key: table[key] for key in table if key not in _SAID_OTHERWISE},
        "ticks": history.ticks,
    }
    # More liars with the same attack are a difference in the liars alone.
    if len(set(map(_canonical, settings["attack"]))) == 1:
        settings["attack"] = settings["attack"][:1]
    return settings


def _with_defaults(history: History) -> Spec:
    """The run's tables with today's defaults, so that a key that an earlier version lacked is no change."""
    folder = history.folder.absolute()
    try:
        scenario = history.scenario(plugins=False)
    except InputError:
        return history.table()
    return scenario.table(lambda file: str(file).removeprefix(f"{folder}/"))


def _graph(history: History) -> Spec:
    """The size of the first graph, and its nodes and arcs with their attributes, arcs in a fixed order."""
    start = history.first
    try:
        stored = json.loads(read_bytes(history.folder / GRAPH))
        content = [stored["nodes"], sorted(map(_canonical, stored["links"]))]
    except (InputError, ValueError, KeyError, TypeError, RecursionError):
        content = [start.nodes, start.in_neighbours]
    return {"nodes": len(start.nodes), "arcs": sum(map(len, start.in_neighbours)), "content": content}


def _describe(name: str, value: Any, values: list[Any]) -> str:
    """One run's setting, in the words that set it apart from the others' `values`."""
    if name == "graph":
        nodes, arcs = value["nodes"], value["arcs"]
        shape = "complete graph" if arcs == nodes * (nodes - 1) else f"graph of {arcs:,} arcs"
        return shape if all(other["nodes"] == nodes for other in values) else f"{shape} on {nodes:,} nodes"
    if name in ("attack", "faults"):
        everyone = [item for items in values for item in items]
        # No more are compared than could be shown, or a long schedule would take quadratic time.
        peers = list({_canonical(item): item for item in everyone}.values())[:_MAX_DESCRIPTION]
        words = dict.fromkeys(_words(item, peers) for item in value[:_MAX_DESCRIPTION])
        return " + ".join(words) or ("no liar" if name == "attack" else "no faults")
    if name == "liars":
        return ("liar " if len(value) == 1 else "liars ") + " + ".join(map(str, value))
    if name in ("algorithm", "rule"):
        return _words(value, values)
    if name == "agents":
        return f"agents {_changed_keys(value, values)}" if value else "no agent's own settings"
    if not isinstance(value, dict):
        return f"{_SYMBOLS.get(name, name)} = {_words(value, values)}"
    if all(isinstance(other, dict) and other.get("kind") == value.get("kind") for other in values):
        return f"{name} {_changed_keys(value, values)}"
    return f"{name} {_words(value, values)}"


def _words(value: Any, peers: list[Any]) -> str:
    """A value as in `alie(z=1.5)`, with only the keys in which it differs from peers of its kind."""
    if isinstance(value, dict):
        alike = [peer for peer in peers if isinstance(peer, dict) and peer.get("kind") == value.get("kind")]
        kind = kind_of(value) if "kind" in value else ""
        if not kind and None in peers:
            alike.append({})
        keys = _changed_keys(value, alike)
        return f"{kind}({keys})" if keys else kind
    if isinstance(value, list):
        return f"[{', '.join(_words(item, []) for item in value[:_MAX_DESCRIPTION])}]"
    if value is None:
        return "default"
    return _STORED_FILE.sub("", value) if isinstance(value, str) else repr(value).removesuffix(".0")


def _changed_keys(table: Spec, peers: list[Spec]) -> str:
    """The keys in which a table differs from any peer, as `key=value` words."""
    parts = []
    for key in dict.fromkeys(key for each in (table, *peers) for key in each):
        others = [peer.get(key) for peer in peers]
        if any(other != table.get(key) for other in others):
            parts.append(f"{key}={_words(table.get(key), others)}")
    return " ".join(parts)
