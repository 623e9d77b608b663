"""The report: what goes on the page, and how much of a large run."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from byzopt.coordinator.results import TemporaryRun, judgement_of
from byzopt.core.codes import ROLE_NAMES
from byzopt.core.errors import InputError
from byzopt.core.shell import command_line
from byzopt.guarantee import check
from byzopt.runs.judging.ending import ending_of
from byzopt.runs.judging.wording import expectation_lines
from byzopt.runs.measures.times import seconds_at
from byzopt.search.diagnosis import diagnose
from byzopt.view import style
from byzopt.view.data.curves import curve_of, worth_showing
from byzopt.view.data.labels import method_of
from byzopt.view.data.marks import kind_of
from byzopt.view.data.motion import FAR, MAX_COORDINATES, MAX_LIES, MAX_PATHS, Motion, square, window
from byzopt.view.data.network import COUNTS, MAX_DRAWN_ARCS, NetworkView, network_of
from byzopt.view.data.run_view import Runs, RunView, open_runs
from byzopt.view.pages.charts import Json, RunSeries, errors_chart, measure_text, rounded, states_chart
from byzopt.view.pages.page import render
from byzopt.view.saving import check_destination, save

# Seconds that the guarantee's searches get, shared among the runs. What is left open shows as unknown.
_CHECK_SECONDS = 10.0
# In a larger graph, a search that does not end at once seldom ends within those, so it gets one second.
_MAX_SEARCHED_NODES = 500
# Each of these is shared among the runs too. Beside Plotly's 5 MB, they keep a page under 15 MB.
_CURVE_POINTS = 16_000
_PATH_NUMBERS = 100_000
_SNAPSHOT_NUMBERS = 160_000
_MAX_ROWS = 200


class RunSection(NamedTuple):
    """One run's share of the page."""

    # What the template says of it.
    text: Json
    # What the scripts draw.
    data: Json


def write_report(runs: Runs, out: str | os.PathLike[str] | None, worst_case: bool = False) -> Path:
    """Write the page that `byzopt.report` describes, and return its path."""
    if out is not None:
        check_destination(Path(out), ("html", "htm"))
    run_views, differences = open_runs(runs, worst_case)
    count, first = len(run_views), run_views[0].run
    # A temporary folder would take the page with it.
    home = first.folder if count == 1 and not isinstance(first, TemporaryRun) else Path()
    path = home / "report.html" if out is None else Path(out)
    points = min(4000, _CURVE_POINTS // count)
    names = worth_showing([run_view.curves for run_view in run_views])
    is_timed = any(run_view.history.is_timed for run_view in run_views)
    series = [
        RunSeries(
            e.label,
            e.run.ticks,
            {name: curve_of(e.curves, name).thinned(points) for name in names},
            e.marks,
            {name: band for name in names if (band := e.band(name, points // 4))},
            seconds_at(e.history, 1) if is_timed else None,
        )
        for e in run_views
    ]
    parts = [
        _section(each, number, count, series[number].tick_seconds) for number, each in enumerate(run_views)
    ]
    page = render(
        "report",
        ["network", "plane"],
        {"errors": errors_chart(series), "runs": [part.data for part in parts]},
        runs=[part.text for part in parts],
        thinned=any(run_view.run.ticks >= points for run_view in run_views),
        measures=names,
        differences=differences,
        counts=COUNTS,
        most_rows=_MAX_ROWS,
    )
    save(path, page.encode(errors="backslashreplace"))
    return path


def _section(run_view: RunView, number: int, count: int, tick_seconds: float | None) -> RunSection:
    """The section of run `number`, which gets one in `count` of the page's size and time."""
    run, network = run_view.run, network_of(run_view.run)
    names = [style.shortened(name) for name in network.nodes]
    drawn = network.drawn(min(MAX_DRAWN_ARCS, 3 * MAX_DRAWN_ARCS // count))
    width = min(run_view.dimension, MAX_COORDINATES)
    most = min(1500, _PATH_NUMBERS // (count * width * (min(len(names), MAX_PATHS) + 2) * 2))
    motion = run_view.motion(max(most, 20), _snapshot_ticks(run_view, network, count))
    data: Json = {
        "nodes": names,
        "roles": network.roles,
        "places": network.places.round(4).tolist(),
        "arcs": [[a.sender, a.receiver, round(a.loss, 6), *[a.counts.get(c) for c in COUNTS]] for a in drawn],
    }
    if run_view.dimension == 2:
        data["plane"] = _plane(run_view, motion)
    else:
        data["states"] = states_chart(motion, names, run_view.optimum, tick_seconds)
    colour, dashes = style.stroke(number)
    judgement = judgement_of(run)
    seconds = _CHECK_SECONDS if len(names) <= _MAX_SEARCHED_NODES else 1
    guarantee = _guarantee(run_view, seconds / count)
    words = {
        "label": run_view.label,
        "worst_case": run_view.worst_case.lines()[:-1] if run_view.worst_case else [],
        "colour": colour,
        "dashes": " ".join(f"{2 * length:g}" for length in dashes) or "none",
        "measured": ending_of(judgement.end),
        "verdict": judgement.verdict,
        "expectations": expectation_lines(judgement.verdict),
        # Where agents broke the protocol, the log's errors say nothing of the algorithm.
        "diagnosis": None if judgement.end.conformance.ignored else diagnose(judgement),
        "explain": "" if isinstance(run, TemporaryRun) else _explain_command(run.folder),
        "ending": _ending(run_view),
        "guarantee": guarantee,
        "finals": {
            name: measure_text(name, float(curve.values[-1])) for name, curve in run_view.curves.items()
        },
        "own": list(run_view.history.goal.own),
        "setting": _setting(run_view, network, tick_seconds),
        "dimension": run_view.dimension,
        "ticks": run.ticks,
        "has_optimum": run_view.optimum is not None,
        "is_stated": run_view.optimum is not None and run_view.optimum.stated,
        "has_constraint": run_view.history.goal.constraint is not None,
        "motion": motion,
        "marks": run_view.marks,
        "names": names,
        "arcs": len(network.arcs),
        "drawn": len(drawn),
        "flawed": [arc for arc in network.arcs if arc.loss > 0],
        "totals": {name: sum(arc.counts.get(name, 0) for arc in network.arcs) for name in COUNTS},
        "provenance": _provenance(run_view),
    }
    return RunSection(words, data)


def _snapshot_ticks(run_view: RunView, network: NetworkView, count: int) -> set[int]:
    """The ticks at which the slider stops: as many as this run's share of the page has room for."""
    if run_view.dimension != 2:
        return set()
    lies = max(len(frame.record.lies) for frame in run_view.history.stored())
    size = 3 * len(network.nodes) + 3 * min(lies, MAX_LIES) + lies // 4 + 10
    most = min(1000, _SNAPSHOT_NUMBERS // (count * size))
    # The last tick has no lies, so the one before it is shown too.
    return {*run_view.notable_ticks(most).tolist(), max(run_view.run.ticks - 1, 0)}


def _plane(run_view: RunView, motion: Motion) -> Json:
    """What plane.js draws of a run with d = 2."""
    optimum, limits = run_view.optimum, square(window(motion, run_view.optimum))
    reach = 200 * (limits[1] - limits[0])
    outline = optimum.outline(limits[0] - reach, limits[1] + reach) if optimum else np.zeros((0, 2))
    return {
        "window": limits.tolist(),
        "far": FAR,
        "outline": outline.tolist(),
        "constraint": run_view.constraint_outline(limits[0] - reach, limits[1] + reach).tolist(),
        "minimiser": optimum.point.tolist() if optimum and not len(outline) else None,
        "ticks": motion.ticks.tolist(),
        "paths": [[rounded(path[:, axis], 10) for axis in (0, 1)] for path in motion.paths.swapaxes(0, 1)],
        "snapshots": [
            {
                "tick": snapshot.tick,
                "roles": "".join(role[0] for role in snapshot.roles),
                "states": snapshot.states.tolist(),
                "hull": snapshot.hull,
                "lies": [[lie.liar, lie.value, lie.receivers] for lie in snapshot.lies],
                "omitted_lies": snapshot.omitted_lies,
            }
            for snapshot in motion.snapshots
        ],
    }


def _guarantee(run_view: RunView, seconds: float) -> dict[str, Any]:
    """The theorem's conditions, or why they could not be checked."""
    try:
        guarantee = check(run_view.history.scenario(plugins=False), time_limit=seconds)
    except InputError as error:
        cause = str(InputError(error.cause, key=error.key)).replace(f"{run_view.history.folder}{os.sep}", "")
        verdict = "Unknown: the run's scenario could not be checked."
        if "--allow-plugins" in cause:
            cause = "It names a plug-in file, and a report never runs code from a run's folder. "
            cause += "`byzopt check` tests a scenario that you trust."
        return {"status": "unknown", "verdict": verdict, "cause": cause, "conditions": ()}
    judgement_of(run_view.run).settings.checked = guarantee
    status = "holds" if guarantee.guaranteed else "fails" if guarantee.refuted else "unknown"
    return {"status": status, "verdict": guarantee.verdict, "cause": "", "conditions": guarantee.conditions}


def _explain_command(folder: Path) -> str:
    """A page may be passed on, so it tells no path from outside the working folder."""
    here, folder = Path.cwd(), folder.resolve()
    return command_line(
        "byzopt", "explain", folder.relative_to(here) if folder.is_relative_to(here) else "RUN"
    )


def _ending(run_view: RunView) -> str:
    """A sentence on why the run ended early, or nothing if it did not."""
    manifest = run_view.history.manifest
    if manifest.state == "finished" and run_view.run.ticks == manifest.ticks:
        return ""
    how = {
        "running": "was still going",
        "died": "lost its coordinator",
        "failed": "failed",
        "finished": "has a log that ends",
    }.get(manifest.state, f"was {manifest.state}")
    cause = f" {style.shortened(manifest.error, 400)}" if manifest.error else ""
    return f"This run {how} at tick {run_view.run.ticks:,} of {manifest.ticks:,}.{cause}"


def _setting(run_view: RunView, network: NetworkView, tick_seconds: float | None) -> dict[str, str]:
    """The main settings, shown under the verdict."""
    manifest = run_view.history.manifest
    roles = [f"{network.roles.count(role):,} {role}" for role in ROLE_NAMES if role in network.roles]
    return {
        "algorithm" if "algorithm" in run_view.table else "rule": method_of(run_view.table),
        "attack": ", ".join(run_view.attacks) or "none",
        "agents at the end": ", ".join(roles).replace("byzantine", "Byzantine"),
        "d": f"{manifest.dimension:,}",
        "β": f"{manifest.beta:,}",
        "ticks": f"{run_view.run.ticks:,}" + (f", of {tick_seconds:g} s each" if tick_seconds else ""),
        "seed": str(manifest.seed),
    }


def _provenance(run_view: RunView) -> dict[str, str]:
    """What a reader needs to find the run again and repeat it."""
    manifest = run_view.history.manifest
    kinds = {key: run_view.table.get(key) for key in ("algorithm", "rule", "step", "network", "constraint")}
    settings = {
        key: ", ".join(
            kind_of(v) if k == "kind" else f"{k} = {style.shortened(v, 80)}" for k, v in spec.items()
        )
        for key, spec in kinds.items()
        if isinstance(spec, dict)
    }
    rate = manifest.ticks_per_second
    speed = ""
    if rate:
        speed = f", {rate:,.0f} ticks a second" if rate >= 100 else f", {rate:.3g} ticks a second"
    return {
        "folder": style.shortened(run_view.history.folder.resolve().name, 200),
        "scenario": manifest.scenario,
        **settings,
        "X* found by": run_view.optimum.method if run_view.optimum else "not found",
        "engine": manifest.engine + speed,
        "started": manifest.created,
        "versions": ", ".join(f"{name} {version}" for name, version in manifest.versions.items()),
    }
