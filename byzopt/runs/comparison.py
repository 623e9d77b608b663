"""Find the first difference between a logged tick and the same tick computed again."""

from dataclasses import dataclass

import numpy as np

from byzopt.node.protocol import Fate, Role
from byzopt.runs.history import Frame
from byzopt.runs.ticklog import UPDATED, Changes, Record


@dataclass(frozen=True)
class Difference:
    # The tick of the state that differs, or of the update in which something else does.
    tick: int
    node: str
    what: str
    logged: object
    computed: object

    def __str__(self) -> str:
        return (
            f"at tick {self.tick}, the {self.what} of node {self.node!r} is {self.logged} in the log, "
            f"but {self.computed} when computed again"
        )


def compare(frame: Frame, record: Record) -> Difference | None:
    """Compare, bit for bit, the roles, lies, arcs, values used, mixed values and states."""
    logged, tick, names, row = frame.record, frame.tick, frame.nodes, 8 * frame.dimension
    if len(logged.roles) != len(record.roles):
        return Difference(tick, names[-1], "count of nodes", len(logged.roles), len(record.roles))
    if logged.roles != record.roles:
        node = next(i for i, (a, b) in enumerate(zip(logged.roles, record.roles, strict=True)) if a != b)
        return Difference(tick, names[node], "role", _role(logged.roles[node]), _role(record.roles[node]))
    if logged.lies != record.lies:
        # A liar that died in the tick could not say what it had sent.
        again = {lie[:2]: lie[2] for lie in record.lies}
        for liar, receiver, value, *_ in logged.lies:
            if (other := again.get((liar, receiver))) != value:
                return Difference(
                    tick, names[liar], f"lie to {names[receiver]!r}", _show(value), _show(other)
                )
    resets = [dict(r.changes.resets if r.changes else ()) for r in (logged, record)]
    for node in sorted(resets[0].keys() | resets[1].keys()):
        if resets[0].get(node) != resets[1].get(node):
            return Difference(tick, names[node], "new state", *(_show(side.get(node)) for side in resets))
    if difference := _compare_arcs(frame, record):
        return difference
    if logged.states == record.states and logged.mixed == record.mixed:
        return None
    updaters = [name for name, role in zip(names, logged.roles, strict=True) if role >= UPDATED]
    for when, what, owners, first, second in (
        (tick + 1, "state", names, logged.states, record.states),
        (tick, "mixed value", updaters, logged.mixed, record.mixed),
    ):
        for index, name in enumerate(owners):
            one, two = (side[index * row : (index + 1) * row] for side in (first, second))
            if one != two:
                return Difference(when, name, what, _show(one), _show(two))
    return None


def _compare_arcs(frame: Frame, record: Record) -> Difference | None:
    """An audit takes these on trust: who hears whom, and which value each receiver used."""
    sides, tick, names = (frame.record, record), frame.tick, frame.nodes
    if frame.record.changes != record.changes:
        arcs = [dict((side.changes or Changes()).senders) for side in sides]
        for node in sorted(arcs[0].keys() | arcs[1].keys()):
            if arcs[0].get(node) != arcs[1].get(node):
                shown = ([names[i] for i in side[node]] if node in side else "unchanged" for side in arcs)
                return Difference(tick, names[node], "list of in-neighbours", *shown)
    if frame.record.notes != record.notes:
        used = [{note[:2]: _used(*note[2:4]) for note in side.notes} for side in sides]
        for arc in sorted(used[0].keys() | used[1].keys()):
            one, two = (side.get(arc, _used(Fate.DELIVERED, 0)) for side in used)
            if one != two:
                return Difference(tick, names[arc[0]], f"value from {names[arc[1]]!r}", one, two)
    return None


def _used(fate: int, age: int) -> str:
    """Why a value was missing is left out: a real death and its replay may differ in that."""
    if fate in (Fate.DELIVERED, Fate.CORRUPTED):
        return "as sent" if fate == Fate.DELIVERED else "corrupted"
    return f"{abs(age)} ticks old{' and corrupted' * (age < 0)}" if age else "missing"


def _role(code: int) -> str:
    return Role(code % UPDATED).name.lower() + (" and updating" if code >= UPDATED else "")


def _show(value: bytes | None) -> object:
    if value is None:
        return "nothing"
    numbers = np.frombuffer(value).tolist()
    return numbers if len(numbers) <= 8 else f"{str(numbers[:8])[:-1]}, …]"
