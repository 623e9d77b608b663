"""A run's results in emulated time."""

from typing import Any

from byzopt.runs.history import History


def seconds_at(history: History, tick: int | None) -> float | None:
    """The emulated time at which a tick's states are taken."""
    return None if tick is None else tick * history.deadline / 1000


def time_fields(history: History, converged_at: int | None) -> dict[str, Any]:
    """The keys of `Run.summary()` on time. Ages, updates and who is blocked are known only with clocks."""
    last = history.last_stored
    times, names = last.record.times, last.nodes
    blocked = times.blocked if times else []
    return {
        "emulated_seconds": seconds_at(history, history.ticks),
        "seconds_to_converge": seconds_at(history, converged_at),
        "mean_age": times.mean_age if times and times.age_count else None,
        "oldest_age": times.oldest if times and times.age_count else None,
        "updates": dict(zip(names, times.updates, strict=True)) if times else None,
        "blocked": {names[node]: [names[each] for each in senders] for node, senders in blocked},
    }
