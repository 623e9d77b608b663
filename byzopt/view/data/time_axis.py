"""What the horizontal axis of a run's or a sweep's curves can count."""

from typing import NamedTuple

from byzopt.core.errors import InputError, suggest


class TimeAxis(NamedTuple):
    """`column` is its name among the curves of a sweep's cell."""

    column: str
    title: str


TICKS, SECONDS, BITS = (
    TimeAxis("tick", "tick"),
    TimeAxis("seconds", "seconds"),
    TimeAxis("bits_sent", "bits sent"),
)
AXES = {"ticks": TICKS, "seconds": SECONDS, "bits": BITS}


def time_axis(name: str) -> TimeAxis:
    """The axis that the argument `x` names."""
    if name not in AXES:
        raise InputError(f"unknown axis {name!r}; {suggest(name, AXES)}", key="x")
    return AXES[name]
