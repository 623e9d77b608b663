"""A stored run's measures at every tick, from one pass over its log."""

import itertools
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from byzopt.core.arrays import Array
from byzopt.core.codes import Role
from byzopt.measures.built_in import bits_sent
from byzopt.measures.declaration import Measure, Stretch, costly_period
from byzopt.runs.history import Frame, History, NotRecomputed, states_by_tick
from byzopt.runs.measures.problems import Problems
from byzopt.runs.measures.recorded import read_recorded

# What a sparse log has at every tick, in the order of `Record.errors`.
LOGGED = ("consensus_error", "distance_to_optimum")
BATCH_NUMBERS = 2**17


def curves(
    history: History,
    names: Iterable[str] | None = None,
    problems: Problems | None = None,
    *,
    stored: bool = False,
) -> dict[str, Array]:
    """The named measures at ticks 0 … `ticks`, of the agents then honest. By default, `Goal.shown`.

    NaN is unknown or not measured, and infinity an overflow. A costly measure is taken at every tick only if
    `[expect]` needs that. With `stored`, a sparse log is not computed again, and gives only what it holds.
    It does the same, with a warning, if it cannot be computed again.
    """
    goal = history.goal
    measures = goal.named(goal.shown if names is None else names)
    kept = [each.name for each in measures if goal.may_take_code(each) or each.name in goal.always]
    found = read_recorded(history.folder, kept, history.ticks) if kept else {}
    found |= {each.name: _read(history, each.read) for each in measures if each.read}
    if rest := [each for each in measures if each.name not in found]:
        problems = problems or Problems(history)
        try:
            from_log = stored and history.keep_every > 1
            found |= (_from_sparse_log if from_log else _measured)(history, rest, problems)
        except NotRecomputed as error:
            lacking = "only the consensus error and the distance to X* are known at every tick"
            warnings.warn(f"{lacking}, since {error.file} {error.cause}", stacklevel=2)
            found |= _from_sparse_log(history, rest, problems)
    return {each.name: found[each.name] for each in measures}


def logged_errors_at(history: History, ticks: Collection[int]) -> dict[int, tuple[float, float]] | None:
    """A sparse log's consensus error and distance to the final X* at some ticks, with nothing computed again.

    Tick 0 has none. None if the log is not sparse, if nodes join or leave, or if one of these ticks begins
    with other roles or states than the update before ended with.
    """
    if history.keep_every == 1:
        return None
    found, last = {}, history.first
    for frame in itertools.islice(history.stored(), 1, None):
        changes = frame.record.changes
        if frame.record.roles != last.record.roles or last.record.dying:
            if not np.array_equal(frame.roles == Role.ABSENT, last.roles == Role.ABSENT):
                return None
            if frame.tick in found and not np.array_equal(frame.roles, last.final_roles):
                return None
        if changes and (changes.entered or (changes.resets and frame.tick in found)):
            return None
        if frame.tick + 1 in ticks and frame.record.errors:
            found[frame.tick + 1] = frame.record.errors
        last = frame
    return found


def joined(parts: Sequence[dict[str, Array]], measures: Iterable[Measure]) -> dict[str, Array]:
    """Whole curves, from their values over one stretch after another."""
    return {
        each.name: np.concatenate([np.zeros(0), *(part[each.name] for part in parts)]) for each in measures
    }


def steady_bits(history: History) -> float | None:
    """The bits that were sent in each tick, if they are known without the log."""
    if not history.is_steady or (last := history.last_stored).record.bits is not None:
        return None
    return float(bits_sent([last, last])[-1])


def _read(history: History, read: Callable[[Iterable[Frame]], Array]) -> Array:
    if read is bits_sent and (each := steady_bits(history)) is not None:
        return each * np.arange(history.ticks + 1.0)
    return read(history.stored())


def _measured(history: History, measures: list[Measure], problems: Problems) -> dict[str, Array]:
    spaced = [each for each in measures if each.is_costly and each.name not in history.goal.always]
    every, parts = costly_period(history.ticks), []
    for stretch in _stretches(history, problems):
        part = stretch.measure(each for each in measures if each not in spaced)
        if spaced:
            ticks = np.array(stretch.ticks)
            due = (ticks % every == 0) | (ticks == history.ticks)
            some = replace(stretch, states=stretch.states[due], ticks=ticks[due].tolist())
            for name, values in some.measure(spaced).items():
                part[name] = stretch.unknown()
                part[name][due] = values
        parts.append(part)
    return joined(parts, measures)


def _stretches(history: History, problems: Problems) -> Iterator[Stretch]:
    """The run in stretches of bounded size, in which roles and objectives stay the same."""
    batch: list[Array] = []
    batch_roles, specs, honest, agents = b"", None, np.zeros(0, np.bool_), problems.final
    for tick, frame, roles, states in states_by_tick(history):
        changed = roles.tobytes() != batch_roles or frame.objectives is not specs
        if batch and (changed or len(batch) * states.size > BATCH_NUMBERS):
            yield Stretch(agents, np.array(batch)[:, honest], range(tick - len(batch), tick))
            batch = []
        if changed:
            batch_roles, specs, honest = roles.tobytes(), frame.objectives, roles == Role.HONEST
            agents = problems.at(frame, roles)
        batch.append(states)
    yield Stretch(agents, np.array(batch)[:, honest], range(tick + 1 - len(batch), tick + 1))


def _from_sparse_log(history: History, measures: list[Measure], problems: Problems) -> dict[str, Array]:
    """The `LOGGED` measures at every tick, and the others only at the ticks whose states were kept.

    Each is measured as the update before ends, so what changes at a tick shows from the next.
    """
    found = {each.name: np.full(history.ticks + 1, np.nan) for each in measures}
    for frame in history.stored():
        tick, values = frame.tick + 1, {}
        if not frame.is_thin:
            roles = frame.final_roles
            stretch = Stretch(problems.at(frame, roles), frame.after[None, roles == Role.HONEST], [tick])
            values = {name: value[0] for name, value in stretch.measure(measures).items()}
        elif errors := frame.record.errors:
            values = dict(zip(LOGGED, errors, strict=True), error=np.fmax(*errors))
        for name in values.keys() & found.keys():
            found[name][tick] = values[name]
    return found
