"""A run's faults as marks on the time axis."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

from byzopt.core import catalog
from byzopt.core.kinds import parameters
from byzopt.core.objects.stored import short_name
from byzopt.core.specs import Spec
from byzopt.faults.links import Fault, LinkFault
from byzopt.view.style import shortened

# More faults than this are not ruled across the curves.
MAX_RULED = 12
# For each lasting fault of a node, the faults of the same node that end it.
_ENDED_BY = {
    "byzantine": ("byzantine", "recover", "leave"),
    "crash": ("byzantine", "recover", "restart", "leave"),
    "pause": ("recover", "leave"),
    "slow": ("recover", "leave"),
}


@dataclass
class Mark:
    """A fault, or several merged, and the ticks over which it is in force."""

    kind: str
    start: int
    # The same as `start` for a fault that takes no time.
    end: int
    text: str
    count: int = 1

    @property
    def when(self) -> str:
        """Its ticks in words."""
        return f"{self.start:,}" if self.end == self.start else f"{self.start:,} to {self.end:,}"


def tables(value: Any) -> list[Spec]:
    """The tables in a list. A scenario that names a plug-in cannot be checked, so nothing is assumed."""
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def kind_of(spec: Any) -> str:
    """A kind's name, without the folder of a plug-in's file."""
    kind = str(spec.get("kind", "?") if isinstance(spec, dict) else spec)
    return shortened(short_name(kind).rpartition("/")[2])


def marks_of(table: Spec, ticks: int) -> list[Mark]:
    """The liars and the faults that began by tick `ticks`, in order, each up to whatever ended it."""
    known = catalog.built_in(Fault)
    faults = [{**liar, "kind": "byzantine"} for liar in tables(table.get("byzantine"))]
    faults += tables(table.get("fault"))
    marks: list[Mark] = []
    # The marks that a later fault may end, by that fault's kind and target.
    waiting: defaultdict[tuple[str, str], list[Mark]] = defaultdict(list)
    for fault in sorted(faults, key=lambda fault: _tick(fault, "at", 0)):
        kind, start = kind_of(fault), _tick(fault, "at", 0)
        if start > ticks:
            break
        target = repr([fault.get("node"), fault.get("links"), fault.get("direction", "both")])
        for ended in waiting.pop((kind, target), []):
            ended.end = min(ended.end, start)
        on_links = kind in known and issubclass(known[kind], LinkFault)
        lasting = on_links or kind in _ENDED_BY or kind == "schedule"
        end = min(_tick(fault, "until", ticks if lasting else start), ticks)
        marks.append(Mark(kind, start, max(start, end), _in_words(fault, known.get(kind))))
        for ending in _ENDED_BY.get(kind, ()):
            waiting[ending, target].append(marks[-1])
        for healed in {target, repr([None, None, "both"])} if on_links and kind != "timeout" else ():
            waiting["heal", healed].append(marks[-1])
    return marks


def lanes(marks: list[Mark], ticks: int) -> dict[str, list[Mark]]:
    """The marks by kind, merged where they would be too many to see. Liars from end to end are left out."""
    by_kind: defaultdict[str, list[Mark]] = defaultdict(list)
    for mark in marks:
        if (mark.kind, mark.start, mark.end) != ("byzantine", 0, ticks):
            by_kind[mark.kind].append(mark)
    return {kind: _merged(lane, ticks / 300) if len(lane) > 300 else lane for kind, lane in by_kind.items()}


def _merged(lane: list[Mark], reach: float) -> list[Mark]:
    """Join marks that are within `reach` ticks of each other."""
    merged = [replace(lane[0])]
    for mark in lane[1:]:
        last = merged[-1]
        if mark.start > last.end + reach:
            merged.append(replace(mark))
        else:
            last.end, last.count = max(last.end, mark.end), last.count + 1
            last.text = f"{last.count:,} faults"
    return merged


def _tick(fault: Spec, key: str, default: int) -> int:
    value = fault.get(key)
    return value if isinstance(value, int) else default


def _in_words(fault: Spec, cls: type[Fault] | None) -> str:
    """A fault's settings that are not defaults, its node first."""
    defaults = {name: parameter.default for name, parameter in parameters(cls).items()} if cls else {}
    parts = []
    for key, value in sorted(fault.items(), key=lambda item: item[0] != "node"):
        if key in ("kind", "at", "until") or value == defaults.get(key):
            continue
        if isinstance(value, list) and key in ("links", "add", "remove"):
            arcs = [" → ".join(map(str, arc)) for arc in value[:3] if isinstance(arc, list)]
            more = f" and {len(value) - 3:,} more" if len(value) > 3 else ""
            value = ", ".join(arcs) + more
        parts.append(f"{key} {kind_of(value) if isinstance(value, dict) else shortened(value, 80)}")
    return ", ".join(parts)
