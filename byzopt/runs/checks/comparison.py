"""Find the first difference between a logged tick and the same tick computed again."""

import itertools
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import msgspec
import numpy as np

from byzopt.algorithms.running.states import OWNERS
from byzopt.core.codes import FATE_NAMES, ROLE_NAMES, Fate
from byzopt.core.errors import RunError
from byzopt.core.specs import Spec, spec_of
from byzopt.runs.history import Frame
from byzopt.runs.log.digests import digest_of, filled, first_mismatch
from byzopt.runs.log.ticklog import UPDATED, Changes, Lie, Note, Record
from byzopt.runs.measures.problems import logged_objectives

_Key = TypeVar("_Key", int, str, tuple[int, int])
# The most numbers of a vector, and characters of a setting, that a difference shows.
_SHOWN_NUMBERS = 8
_SHOWN_CHARACTERS = 100


@dataclass(frozen=True)
class Difference:
    """Something of one node's that the log has otherwise than the replay."""

    # The tick of the state that differs, or of the update in which something else does.
    tick: int
    # Empty where a sparse log cannot tell whose it is.
    node: str
    what: str
    logged: object
    computed: object

    def __str__(self) -> str:
        when = "at the start" if self.tick < 0 else f"at tick {self.tick}"
        whose = f" of node {self.node!r}" if self.node else ""
        return (
            f"{when}, the {self.what}{whose} is {self.logged} in the log, "
            f"but {self.computed} when computed again"
        )


def compare(
    frame: Frame,
    record: Record,
    lost: Collection[int] | None = None,
    unforeseen: Collection[int] | None = None,
) -> Difference | None:
    """Compare every field of a record, bit for bit. Causes are looked at before their effects.

    Two things are excused, which a real death does not repeat. A node in `lost` died in the midst of the
    update, so its lies may be missing, and its messages missing for another reason. A node in `unforeseen`
    crashed right after it, when the record was already written. By default, any that is dying may be either.

    A thin record's vectors are compared by their digest. A sparse log's errors are left to the caller.
    """
    lost = record.dying if lost is None else lost
    if frame.is_thin:
        whole = filled(frame.record, record)
        if (digest := digest_of(whole)) != frame.record.digest:
            part, logged, computed = first_mismatch(frame.record.digest, digest)
            vectors = Difference(frame.tick, "", f"checksum of the update's {part}", logged, computed)
            causes = _roles(frame, record), _changes(frame, record), _arcs(frame, record, lost)
            return next(itertools.chain(*causes), vectors)
        frame = replace(frame, record=whole)
    if frame.record.errors:
        frame = replace(frame, record=msgspec.structs.replace(frame.record, errors=None))
    # Encoded, so that 1 is not taken for 1.0 or True, nor 0.0 for −0.0.
    if msgspec.msgpack.encode(frame.record) == msgspec.msgpack.encode(record):
        return None
    for differences in (
        _roles(frame, record),
        _changes(frame, record),
        _lies(frame, record, lost),
        _arcs(frame, record, lost),
        _values(frame, record),
        _times(frame, record),
        _deaths(frame, record, record.dying if unforeseen is None else unforeseen),
    ):
        # Each kind is looked at only if those before it agree, and may count on that.
        if difference := next(differences, None):
            return difference
    return None


def _unequal(logged: Mapping[_Key, Any], computed: Mapping[_Key, Any]) -> Iterator[tuple[_Key, Any, Any]]:
    """Each key at which two mappings differ, with both values. One that is missing is None."""
    for key in sorted(logged.keys() | computed.keys()):
        if logged.get(key) != computed.get(key):
            yield key, logged.get(key), computed.get(key)


def _roles(frame: Frame, record: Record) -> Iterator[Difference]:
    logged, computed = frame.record.roles, record.roles
    if len(logged) != len(computed):
        yield Difference(frame.tick, frame.nodes[-1], "count of nodes", len(logged), len(computed))
    for node, one, two in _unequal(dict(enumerate(logged)), dict(enumerate(computed))):
        yield Difference(frame.tick, frame.nodes[node], "role", _role(one), _role(two))


def _changes(frame: Frame, record: Record) -> Iterator[Difference]:
    """Who entered with which objective, whose state was set anew, and who hears whom."""
    tick, names = frame.tick, frame.nodes
    sides = [side.changes or Changes() for side in (frame.record, record)]
    logged, computed = ({entry.number: entry for entry in side.entered} for side in sides)
    for node in sorted(logged.keys() | computed.keys()):
        if node not in logged or node not in computed:
            entries = ("made" if node in side else "not made" for side in (logged, computed))
            yield Difference(tick, names[node], "entry", *entries)
        elif logged[node].name != computed[node].name:
            yield Difference(tick, names[node], "name", repr(logged[node].name), repr(computed[node].name))
        else:
            yield from _objectives(frame, node, logged[node].objective, computed[node].objective)
    for node, one, two in _unequal(*(dict(side.resets) for side in sides)):
        yield Difference(tick, names[node], "new state", *_states(frame, one, two))
    for node, *lists in _unequal(*(dict(side.senders) for side in sides)):
        shown = ("unchanged" if senders is None else [names[i] for i in senders] for senders in lists)
        yield Difference(tick, names[node], "list of in-neighbours", *shown)


def _objectives(frame: Frame, node: int, logged: Spec, computed: Spec) -> Iterator[Difference]:
    if _encoded(logged) == _encoded(computed):
        return
    # An earlier byzopt did not log the defaults of keys that have been added since.
    rebuilt = logged_objectives([logged], frame.dimension)
    if rebuilt:
        logged = spec_of(rebuilt[0])
    for key, _, _ in _unequal(_encoded(logged), _encoded(computed)):
        shown = (_setting(side.get(key)) for side in (logged, computed))
        yield Difference(frame.tick, frame.nodes[node], f"objective's `{key}`", *shown)


def _encoded(spec: Spec) -> dict[str, bytes]:
    return {key: msgspec.msgpack.encode(value) for key, value in spec.items()}


def _lies(frame: Frame, record: Record, lost: Collection[int]) -> Iterator[Difference]:
    sides: list[dict[tuple[int, int], list[Lie]]] = [{}, {}]
    for side, lies in zip(sides, (frame.record.lies, record.lies), strict=True):
        for lie in map(Lie._make, lies):
            side.setdefault((lie.liar, lie.receiver), []).append(lie)
    for (liar, receiver), one, two in _unequal(*sides):
        if one is None and liar in lost:
            continue
        what = f"lie to {frame.nodes[receiver]!r}"
        shown: list[object] = [_vector(lies[-1].value) if lies else "not sent" for lies in (one, two)]
        if shown[0] == shown[1]:
            shown = [" and ".join(map(_packaging, lies)) for lies in (one, two)]
        yield Difference(frame.tick, frame.nodes[liar], what, *shown)


def _arcs(frame: Frame, record: Record, lost: Collection[int]) -> Iterator[Difference]:
    """Compare each message's fate. An audit takes the fates on trust, and deliveries are counted by them."""
    sides = (
        {(note.receiver, note.sender): note for note in map(Note._make, side.notes)}
        for side in (frame.record, record)
    )
    for (receiver, sender), one, two in _unequal(*sides):
        plain = Note(receiver, sender, Fate.DELIVERED, 0, 0)
        logged, computed = one or plain, two or plain
        names = frame.nodes[receiver], frame.nodes[sender]
        if _used(logged) != _used(computed):
            yield Difference(frame.tick, names[0], f"value from {names[1]!r}", _used(logged), _used(computed))
        # A link that really timed out cannot know whether anything was sent, or how much.
        unheard = logged.fate == Fate.TIMED_OUT and not logged.surplus
        if logged != computed and sender not in lost and not unheard:
            yield Difference(
                frame.tick, names[0], f"message from {names[1]!r}", _fate(logged), _fate(computed)
            )


def _values(frame: Frame, record: Record) -> Iterator[Difference]:
    logged, row = frame.record, 8 * frame.dimension
    updaters = [name for name, updated in zip(frame.nodes, frame.updated, strict=True) if updated]
    for tick, what, owners, first, second in (
        (frame.tick + 1, "state", frame.nodes, logged.states, record.states),
        (frame.tick, "mixed value", updaters, logged.mixed, record.mixed),
    ):
        for index, name in enumerate(owners if first != second else ()):
            one, two = (side[index * row : (index + 1) * row] for side in (first, second))
            if _one_nan(one) != _one_nan(two):
                yield Difference(tick, name, what, _vector(one), _vector(two))
    rests = (dict(enumerate(side.rest or [b""] * len(frame.nodes))) for side in (logged, record))
    for node, one, two in _unequal(*rests):
        x = logged.states[node * row : (node + 1) * row]
        if _entries(frame, x + one) != _entries(frame, x + two):
            yield Difference(frame.tick + 1, frame.nodes[node], "state", *_states(frame, x + one, x + two))


def _one_nan(doubles: bytes) -> bytes:
    """The doubles with every NaN made the same, since its sign differs by processor and by size of batch."""
    numbers = np.frombuffer(doubles, count=len(doubles) // 8)
    return np.where(np.isnan(numbers), np.nan, numbers).tobytes() + doubles[numbers.nbytes :]


def _entries(frame: Frame, state: bytes) -> object:
    """A packed state, in a form that is equal for states that differ only in their NaNs."""
    try:
        arrays = frame.layout.arrays(frame.layout.unpack(state), "")
    except (ValueError, RunError):
        return state
    return [
        (name, each.dtype, each.shape, (_one_nan if each.dtype.kind == "f" else bytes)(each.tobytes()))
        for name, each in arrays.items()
    ]


def _states(frame: Frame, logged: bytes | None, computed: bytes | None) -> tuple[object, object]:
    """Two packed states that differ: their x, or if that is the same, the first entry that is not."""
    row = 8 * frame.dimension
    if logged is None or computed is None or logged[:row] != computed[:row]:
        return _vector(logged and logged[:row]), _vector(computed and computed[:row])
    try:
        sides = [frame.layout.arrays(frame.layout.unpack(state), "") for state in (logged, computed)]
    except (ValueError, RunError):
        return "unreadable", "whole"
    entries = ({name: np.asarray(value, np.float64).tobytes() for name, value in s.items()} for s in sides)
    for name, one, two in _unequal(*entries):
        shown = name.replace("\0", " for ").replace(OWNERS, "'s neighbours")
        return f"{shown} = {_vector(one)}", f"{shown} = {_vector(two)}"
    return "stored in one way", "in another"


def _times(frame: Frame, record: Record) -> Iterator[Difference]:
    sides = (side.times._asdict() if side.times else {} for side in (frame.record, record))
    for key, one, two in _unequal(*sides):
        yield Difference(frame.tick, "", f"clocks' `{key}`", _setting(one), _setting(two))


def _deaths(frame: Frame, record: Record, unforeseen: Collection[int]) -> Iterator[Difference]:
    """Compare who dies as the update ends. In the last record, that decides which agents are judged."""
    logged, computed = set(frame.record.dying), set(record.dying)
    for node in sorted(logged ^ computed):
        if node in logged or node not in unforeseen:
            shown = ("a crash" if node in side else "no crash" for side in (logged, computed))
            yield Difference(frame.tick, frame.nodes[node], "end of the update", *shown)


def _used(note: Note) -> str:
    """Which value the receiver mixed."""
    if note.fate in (Fate.DELIVERED, Fate.CORRUPTED) and not note.age:
        return "as sent" if note.fate == Fate.DELIVERED else "corrupted"
    if not note.age:
        return "missing"
    return f"{abs(note.age)} ticks old" + (" and corrupted" if note.age < 0 else "")


def _fate(note: Note) -> str:
    words = FATE_NAMES[note.fate]
    return f"{words} with {note.surplus:,} more" if note.surplus else words


def _packaging(lie: Lie) -> str:
    raw = f" of up to {lie.longest:,} bytes, from {lie.head!r}" if lie.head or lie.longest else ""
    return f"{_vector(lie.value)} in {lie.messages:,} messages{raw}"


def _role(code: int) -> str:
    return ROLE_NAMES[code % UPDATED] + (" and updating" if code >= UPDATED else "")


def _setting(value: object) -> str:
    text = "not set" if value is None else repr(value)
    return text if len(text) <= _SHOWN_CHARACTERS else text[:_SHOWN_CHARACTERS] + "…"


def _vector(value: bytes | None) -> object:
    if value is None:
        return "nothing"
    numbers = np.frombuffer(value).tolist()
    return numbers if len(numbers) <= _SHOWN_NUMBERS else f"{str(numbers[:_SHOWN_NUMBERS])[:-1]}, …]"
