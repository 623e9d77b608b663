"""What liars do, in words."""

import numpy as np

from byzopt.attacks.fixed import Constant
from byzopt.core.arrays import Array
from byzopt.core.kinds import parameters
from byzopt.core.objects.stored import short_name
from byzopt.core.specs import Spec
from byzopt.objectives.geometry import lengths
from byzopt.scenario.toml_text import inline
from byzopt.topologies.size import counted

# A longer direction, or list of nodes or arcs, is not spelled out in a sentence.
_SPELLED_OUT = 6
# Planned lies further off than this many honest radii are far.
_FAR = 20
# Planned lies are steady if their mean along one line is at least this share of their size.
_STEADY = 0.5


def describe_liars(attacks: dict[str, Spec], dimension: int) -> list[str]:
    """A clause for each group of liars that run one attack, such as "node 0 stays silent"."""
    groups: dict[str, list[str]] = {}
    for name, attack in attacks.items():
        groups.setdefault(inline(attack), []).append(name)
    return [
        f"{nodes_text(names)} {_saying(attacks[names[0]], len(names), dimension)}"
        for names in groups.values()
    ]


def _saying(attack: Spec, count: int, dimension: int) -> str:
    s = "s" if count == 1 else ""
    timing = _timing(attack)
    if is_plan(attack):
        return f"tell{s} each receiver {_plan(attack)}{timing}"
    if attack["kind"] == "silent":
        return f"stay{s} silent{timing}"
    if attack == {"kind": "constant"}:
        value = parameters(Constant)["value"].default
        return f"tell{s} each receiver {value:g}" + (" in every coordinate" if dimension > 1 else "")
    if attack["kind"] in ("lean", "uphill"):
        return f"tell{s} each receiver {_lean(attack, dimension)}{timing}"
    settings = {
        key: value for key, value in attack.items() if key not in ("kind", "at", "until", "on", "off")
    }
    given = inline(settings)[2:-2]
    shown = f" with {given}" if 0 < len(given) <= 80 else ""
    return f"run{s} the attack {short_name(attack['kind'])}{shown}{timing}"


def _timing(attack: Spec) -> str:
    """The clauses that say when an attack is on, each after a comma."""
    words = f", from tick {attack['at']:,}" if attack.get("at") else ""
    if "until" in attack:
        words += f", until tick {attack['until']:,}"
    if attack.get("off"):
        on = attack.get("on", 1)
        words += f", for {counted(on, 'tick')} in every {on + attack['off']}"
    return words


def _lean(attack: Spec, dimension: int) -> str:
    mean = "the mean of its honest neighbourhood" if attack.get("local") else "the honest mean"
    outward, reach, distance = attack.get("outward", 0), attack.get("reach", 0.9), attack.get("distance", 0)
    words = "its own state" if outward == 1 else mean
    offset = ""
    if outward not in (0, 1):
        sign = "plus" if outward > 0 else "minus"
        offset = f", {sign} {abs(outward):g} of the receiver's offset from that mean"
    sizes = [f"{reach:g} honest radii"] * bool(reach) + [f"a distance of {distance:g}"] * bool(distance)
    if not sizes:
        return words + offset
    direction = attack.get("direction", 1.0)
    if not isinstance(direction, list) and dimension <= _SPELLED_OUT:
        direction = [direction] * dimension
    if attack["kind"] == "uphill":
        way = "up the honest objectives"
    elif not isinstance(direction, list):
        way = "along (1, …, 1)" if direction > 0 else "along (-1, …, -1)"
    elif len(direction) <= _SPELLED_OUT:
        way = f"along ({', '.join(f'{x:g}' for x in direction)})"
    else:
        way = "in a fixed direction"
    turned = ["those behind the mean"] * bool(attack.get("split"))
    turned += [nodes_text(attack["against"])] if attack.get("against") else []
    if turned:
        way += f" (the other way for {', and again for '.join(turned)})"
    return f"{words}, shifted by {' and '.join(sizes)} {way}{offset}"


def nodes_text(names: list[str]) -> str:
    return f"node {names[0]}" if len(names) == 1 else f"nodes {listed(names)}"


def listed(items: list[str]) -> str:
    if len(items) > _SPELLED_OUT:
        items = [*items[: _SPELLED_OUT - 1], f"{len(items) - _SPELLED_OUT + 1:,} more"]
    return f"{', '.join(items[:-1])} and {items[-1]}"


def is_plan(attack: Spec | None) -> bool:
    """Whether an attack plays stored lies, on every vector that it names."""
    return attack is not None and all(each["kind"] == "playback" for each in _tables(attack).values())


def _plan(attack: Spec) -> str:
    """What the liars tell each receiver, to follow "Node 0 tells each receiver"."""
    tables = _tables(attack)
    clauses = [f"for {name}, " * bool(name) + _pattern(table) for name, table in tables.items()]
    return f"a planned lie at each tick: {'; '.join(clauses)}"


def _tables(attack: Spec) -> dict[str, Spec]:
    return attack.get("attacks") or {"": attack} if attack["kind"] == "per-vector" else {"": attack}


@np.errstate(all="ignore")
def _pattern(table: Spec) -> str:
    """The usual size of the lies, and the line along which most of them lie."""
    lies = {name: np.array(rows, np.float64) for name, rows in table["lies"].items()}
    if not table.get("relative") or not lies:
        return "a stored value"
    size = float(np.median(np.linalg.norm(np.concatenate([*lies.values()]), axis=1)))
    where = (
        "far outside the honest values that it has"
        if size > _FAR
        else f"about {size:.2g} radii from the mean of the honest values that it has"
    )
    means = np.array([np.nan_to_num(rows / lengths(rows)[:, None]).mean(axis=0) for rows in lies.values()])
    line = np.linalg.svd(means, full_matrices=False)[2][0]
    line = line if (means @ line).sum() >= 0 else -line
    along = means @ line
    if np.abs(along).mean() < _STEADY:
        return f"{where}, in a direction that changes with the receiver and the tick"
    against = [name for name, share in zip(lies, along, strict=True) if share < 0]
    return f"{where}, mostly {_direction(line)}{_exceptions(against)}"


def _direction(line: Array) -> str:
    if len(line) > _SPELLED_OUT:
        return "in one direction"
    return f"along ({', '.join(f'{round(x, 2) + 0.0:g}' for x in line.tolist())})"


def _exceptions(names: list[str]) -> str:
    if not names:
        return ""
    named = f"{len(names):,} of them" if len(names) > _SPELLED_OUT else ", ".join(names)
    return f" (the other way for {named})"
