"""How the states moved: agents' paths, snapshots of single ticks for d = 2, and the window to show."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from byzopt.core.arrays import Array
from byzopt.core.codes import ROLE_NAMES, Role
from byzopt.optimum import Optimum
from byzopt.optimum.regions import BoxRegion
from byzopt.runs.history import Frame, History, states_by_tick

MAX_PATHS = 30
MAX_COORDINATES = 4
MAX_LIES = 500
# Beyond this, plotting libraries overflow.
FAR = 1e100


@dataclass(frozen=True)
class LieView:
    """One value that a liar sent at a tick, with all who were sent it."""

    liar: int
    # None for silence, or bytes with no valid value.
    value: tuple[float, ...] | None
    receivers: list[int]


@dataclass(frozen=True)
class PlaneSnapshot:
    """Every node's role and state at one tick, with the lies of that tick."""

    tick: int
    roles: list[str]
    states: Array
    # The corners of the honest states' convex hull, in order, as nodes' numbers.
    hull: list[int]
    lies: list[LieView]
    # How many different lies there were beyond `MAX_LIES`.
    omitted_lies: int


@dataclass(frozen=True)
class Motion:
    """The paths of some agents in some coordinates, at some ticks."""

    ticks: NDArray[np.intp]
    coordinates: list[int]
    agents: list[int]
    # paths[tick, agent, coordinate], for those above. NaN while the agent is not honest.
    paths: Array
    # bounds[tick, 0 or 1, coordinate]: the least and the largest among all honest agents.
    bounds: Array
    snapshots: list[PlaneSnapshot]


def motion_of(history: History, ticks: NDArray[np.intp], snapshots: Collection[int]) -> Motion:
    """The paths at `ticks`, and a snapshot at each of the ticks in `snapshots`, in one pass over the log."""
    last, wanted = history.last, {tick: row for row, tick in enumerate(ticks.tolist())}
    coordinates, agents = _coordinates(last), _agents(last)
    paths = np.full((len(ticks), len(agents), len(coordinates)), np.nan)
    bounds, taken = np.full((len(ticks), 2, len(coordinates)), np.nan), []
    for tick, frame, roles, states in states_by_tick(history):
        if tick in wanted:
            shown = np.full((len(last.nodes), len(coordinates)), np.nan)
            shown[: len(roles)] = np.where((roles == Role.HONEST)[:, None], states[:, coordinates], np.nan)
            shown = _drawable(shown, as_points=last.dimension == 2)
            paths[wanted[tick]] = shown[agents]
            bounds[wanted[tick]] = np.fmin.reduce(shown), np.fmax.reduce(shown)
        if tick in snapshots:
            lies = _lies(frame) if tick == frame.tick else []
            names, corners = [ROLE_NAMES[role] for role in roles], _hull_corners(states, roles == Role.HONEST)
            taken.append(PlaneSnapshot(tick, names, states, corners, lies[:MAX_LIES], len(lies[MAX_LIES:])))
    return Motion(ticks, coordinates, agents, paths, bounds, taken)


def window(motion: Motion, optimum: Optimum | None) -> Array:
    """The lower and upper corner of a view of the starts, X* and the paths, unless these run far off."""
    width = len(motion.coordinates)
    points = motion.bounds.reshape(-1, width)
    points = points[np.isfinite(points).all(axis=1)]
    anchors = np.vstack([points[:2], *([optimum.point[motion.coordinates]] if optimum else [])])
    anchors = np.clip(anchors, -FAR, FAR) if len(anchors) else np.zeros((1, width))
    reach = 30 * (float(np.ptp(anchors, axis=0).max()) or max(1.0, float(np.abs(anchors).max())))
    near = np.vstack([anchors, points[(np.abs(points - anchors[0]) <= reach).all(axis=1)]])
    lower, upper = near.min(axis=0), near.max(axis=0)
    margin = max(0.08 * float((upper - lower).max()), 1e-9 * float(np.abs(near).max())) or 1.0
    return np.array([lower - margin, upper + margin])


def square(limits: Array) -> Array:
    """The smallest square about a window's middle that holds it."""
    half = float((limits[1] - limits[0]).max()) / 2
    result: Array = limits.mean(axis=0) + np.array([[-half], [half]])
    return result


def optimal_range(
    optimum: Optimum, coordinate: int, lower: float, upper: float
) -> tuple[float, float] | None:
    """The values that a coordinate takes on X*, cut off at the bounds, where that is known."""
    if isinstance(optimum.region, BoxRegion):
        return max(lower, optimum.region.lower[coordinate]), min(upper, optimum.region.upper[coordinate])
    if len(optimum.point) > 1:
        return None
    below, above = optimum.distances([[lower], [upper]])
    return None if np.isnan(below + above) else (lower + below, upper - above)


def _hull_corners(points: Array, counted: NDArray[np.bool_]) -> list[int]:
    """The corners of some plane points' convex hull. A flat one has two, and a single point one."""
    from scipy.spatial import ConvexHull, QhullError

    numbers = np.flatnonzero(counted & (np.abs(points) <= FAR).all(axis=1))
    if not len(numbers):
        return []
    offsets = points[numbers] - points[numbers[0]]
    if not offsets.any():
        return [int(numbers[0])]
    try:
        corners = ConvexHull(offsets / np.abs(offsets).max()).vertices
    except QhullError:
        along = offsets[:, np.ptp(offsets, axis=0).argmax()]
        corners = np.array([along.argmin(), along.argmax()])
    return [int(number) for number in numbers[corners]]


def _drawable(states: Array, as_points: bool) -> Array:
    """Far states are brought in, so that their paths are seen to leave the view, and in which direction."""
    states = np.where(np.isfinite(states), states, np.nan)
    sizes = np.abs(states).max(axis=1, keepdims=True) if as_points else np.abs(states)
    result: Array = states / np.maximum(sizes / FAR, 1)
    return result


def _coordinates(last: Frame) -> list[int]:
    """All of a few, or else those in which the honest agents end farthest apart."""
    honest = last.after[last.final_roles == Role.HONEST]
    with np.errstate(all="ignore"):
        spreads = (
            np.nan_to_num(np.ptp(honest, axis=0), nan=np.inf) if len(honest) else np.zeros(last.dimension)
        )
    return sorted(np.argsort(-spreads, kind="stable")[:MAX_COORDINATES].tolist())


def _agents(last: Frame) -> list[int]:
    """At most `MAX_PATHS` nodes' numbers, evenly spaced."""
    count = len(last.nodes)
    return np.linspace(0, count - 1, min(count, MAX_PATHS)).round().astype(int).tolist()  # type: ignore[no-any-return]


def _lies(frame: Frame) -> list[LieView]:
    receivers_by_lie: defaultdict[tuple[int, bytes | None], list[int]] = defaultdict(list)
    # Only a lie about x has a place among the states.
    for liar, receiver, value, *_ in (
        frame.record.lies if frame.layout.parts.get("x") == slice(0, frame.dimension) else ()
    ):
        receivers_by_lie[liar, value and value[: frame.layout.row]].append(receiver)
    return [
        LieView(liar, tuple(np.frombuffer(value).tolist()) if value else None, receivers)
        for (liar, value), receivers in receivers_by_lie.items()
    ]
