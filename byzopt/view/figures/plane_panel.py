"""A figure's panel of the agents' paths in the plane, for d = 2."""

from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch, Polygon

from byzopt.core.arrays import Array
from byzopt.view import style
from byzopt.view.data.motion import FAR, MAX_PATHS, Motion, PlaneSnapshot, motion_of, square, window
from byzopt.view.data.run_view import RunView
from byzopt.view.figures.canvas import POINTS


class Plane(NamedTuple):
    """What a run's panel in the plane shows."""

    motion: Motion
    # The lower and the upper corner.
    limits: Array


def planes_of(run_views: list[RunView], tick: int | None) -> dict[RunView, Plane]:
    """The motion and the view of each run in the plane. They share one view, unless that would dwarf some."""
    motions = {}
    for run_view in (each for each in run_views if each.dimension == 2):
        end, ticks = run_view.run.ticks if tick is None else tick, run_view.notable_ticks(POINTS // 2)
        motions[run_view] = motion_of(run_view.history, np.union1d(ticks[ticks < end], [end]), {0, end})
    if not motions:
        return {}
    windows = np.array([window(motion, run_view.optimum) for run_view, motion in motions.items()])
    shared = np.array([windows[:, 0].min(axis=0), windows[:, 1].max(axis=0)])
    if np.ptp(shared, axis=0).max() <= 3 * np.ptp(windows, axis=1).max(axis=1).min():
        windows[:] = shared
    return {each: Plane(motions[each], square(limits)) for each, limits in zip(motions, windows, strict=True)}


def draw_plane(axes: Axes, run_view: RunView, plane: Plane, tick: int | None, colour: str) -> list[Artist]:
    """The whole paths, or those up to `tick` with the hull and the lies of that tick."""
    motion, limits = plane
    start, snapshot = motion.snapshots[0], motion.snapshots[-1]
    key: list[Artist] = []
    allowed = run_view.constraint_outline(2 * limits[0] - limits[1], 2 * limits[1] - limits[0])
    if len(allowed) > 1:
        edge = Polygon(allowed, fill=False, ec=style.GREY, lw=1, ls="--", zorder=2, label="constraint")
        key.append(axes.add_patch(edge))
    if optimum := run_view.optimum:
        corners = optimum.outline(2 * limits[0] - limits[1], 2 * limits[1] - limits[0])
        if len(corners) > 1:
            axes.add_patch(Polygon(corners, fc=style.GREEN + "50", ec=style.GREEN, lw=1.2, zorder=2))
        # So small a set would not be seen.
        if len(corners) < 2 or np.ptp(corners, axis=0).max() < 0.015 * (limits[1, 0] - limits[0, 0]):
            label = ("a minimiser", "X*, a point", "X*, not to scale")[min(len(corners), 2)]
            key += axes.plot(
                *optimum.point, "*", color=style.GREEN, ms=11, mec="white", mew=0.4, zorder=4, label=label
            )
        else:
            key.append(Patch(fc=style.GREEN + "50", ec=style.GREEN, label="X*"))
    paths = _near(motion.paths, limits)
    axes.plot(paths[:, :, 0], paths[:, :, 1], color=colour, lw=0.8, alpha=0.7, zorder=3)
    size = 4.5 if len(snapshot.roles) <= 60 else 1.5
    key += axes.plot(
        *_honest(start).T, "o", ms=size, mfc="white", mec=style.INK, mew=0.6, zorder=3, label="start"
    )
    label = "honest agent at the end" if tick is None else "honest agent"
    key += axes.plot(*_honest(snapshot).T, "o", ms=size, color=style.INK, mew=0, zorder=5, label=label)
    if tick is not None:
        key += _draw_tick(axes, snapshot, limits)
    axes.set(xlim=limits[:, 0], ylim=limits[:, 1], aspect="equal", xlabel="x₀", ylabel="x₁")
    axes.locator_params(nbins=6, steps=[1, 2, 5, 10], min_n_ticks=3)
    notes = []
    if _leaves(motion, limits, snapshot):
        notes.append("agents leave this view")
    if len(snapshot.roles) > MAX_PATHS:
        notes.append(f"paths of {len(motion.agents)} agents")
    if notes:
        axes.set_xlabel(f"x₀ ({'; '.join(notes)})")
    return key


def _near(paths: Array, limits: Array) -> Array:
    """The paths without their far-off parts, which swing across the view and would cover it."""
    middle, size = limits.mean(axis=0), limits[1, 0] - limits[0, 0]
    reach = np.abs(paths - middle).max(axis=2, keepdims=True) / size
    near = np.pad(reach <= 1, ((1, 1), (0, 0), (0, 0)))
    kept = near[:-2] | near[1:-1] | near[2:]
    return np.where(kept, middle + (paths - middle) / np.maximum(reach / 1000, 1), np.nan)


def _honest(snapshot: PlaneSnapshot) -> Array:
    """The honest agents' states, with NaN for those too far off to draw."""
    points: Array = snapshot.states[np.array(snapshot.roles) == "honest"]
    return np.where(np.abs(points) <= FAR, points, np.nan)


def _leaves(motion: Motion, limits: Array, snapshot: PlaneSnapshot) -> bool:
    """Whether an honest agent is ever outside the limits."""
    outside = (motion.bounds < limits[0]).any() or (motion.bounds > limits[1]).any()
    return bool(outside or np.isnan(_honest(snapshot)).any())


def _draw_tick(axes: Axes, snapshot: PlaneSnapshot, limits: Array) -> list[Artist]:
    """Draw one tick's honest hull and lies. A lie beyond the limits is drawn at the edge."""
    key = list[Artist]()
    if snapshot.hull:
        hull = Polygon(
            snapshot.states[snapshot.hull], fc=style.SKY + "38", ec=style.BLUE, lw=0.8, label="honest hull"
        )
        key.append(axes.add_patch(hull))
    middle, half = limits.mean(axis=0), (limits[1, 0] - limits[0, 0]) / 2
    for lie in snapshot.lies:
        if lie.value is None or not np.isfinite(lie.value).all():
            continue
        offset = np.array(lie.value) - middle
        reach = np.abs(offset).max()
        place = middle + (offset / reach * 0.95 * half if reach > half else offset)
        for state in snapshot.states[lie.receivers[:20]].clip(-FAR, FAR):
            axes.plot(*np.column_stack([place, state]), ":", color=style.VERMILION, lw=0.6)
        label, fill = ("lie beyond the edge", "white") if reach > half else ("lie", style.VERMILION)
        key += axes.plot(*place, "D", ms=4.5, color=style.VERMILION, mfc=fill, zorder=6, label=label)
    return key
