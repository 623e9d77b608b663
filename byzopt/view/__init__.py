"""Pages and figures of runs. The libraries of the `view` extra load only when something is drawn."""

import importlib.util
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from byzopt.core.errors import InputError
from byzopt.view.saving import PICTURE_FORMATS, check_destination

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from byzopt.coordinator.api import Folder
    from byzopt.search.thresholds.answer import Threshold
    from byzopt.sweeps.results import Sweep
    from byzopt.view.data.run_view import Runs

__all__ = ["plot", "report"]


def report(runs: "Runs", out: "Folder | None" = None, *, worst_case: bool = False) -> Path:
    """Write one self-contained HTML page on a run, on a list of runs, or on a dict of them by label.

    A run is a `Run` or its folder. With no `out`, the page is `report.html` in the run's folder, or for
    several runs in the working folder. No code in a run's folder is run. With `worst_case`, the errors are
    drawn with the bracket that `byzopt.bound` gives, which takes up to a minute.
    """
    require("jinja2", "plotly")
    from byzopt.view.pages.report import write_report

    return write_report(runs, out, worst_case)


def plot(
    runs: "Runs | Sweep | Threshold",
    show: str | Sequence[str] = (),
    out: "Folder | None" = None,
    *,
    log_ticks: bool = False,
    size: tuple[float, float] | None = None,
    worst_case: bool = False,
    x: str = "ticks",
    panels: str | None = None,
) -> "Figure":
    """Draw a run, a list of runs or a dict of them by label, and return the Matplotlib figure.

    `show` names the panels: any measure, such as "consensus", "distance" or one's own, "states" or "graph".
    By default they are the worst agent's errors, one's own measures, and the accuracy if rows are held out.
    `x` is the time axis: "ticks", "seconds" or "bits".
    `size` is in inches. With `out`, the figure is also written to that PNG, SVG or PDF file.
    With `worst_case`, the errors are drawn with the bracket that `byzopt.bound` gives.
    Given the result of `byzopt.threshold`, it draws that curve.

    Given a sweep, it draws a curve for each setting: the median over seeds, in a band from the least to the
    greatest. Each value of the key `panels` has a panel.
    """
    require("matplotlib")
    from byzopt.search.thresholds.answer import Threshold
    from byzopt.sweeps.results import Sweep
    from byzopt.view.figures.run_figure import write_figure
    from byzopt.view.figures.sweep_figure import write_sweep_figure
    from byzopt.view.figures.threshold_figure import write_threshold_figure

    path = None if out is None else Path(out)
    shown = [show] if isinstance(show, str) else list(show)
    if isinstance(runs, Sweep):
        if worst_case:
            raise InputError("is for runs; `sweep` takes it too", key="worst_case")
        return write_sweep_figure(runs, path, shown, x=x, panels=panels, log_ticks=log_ticks, size=size)
    if panels:
        raise InputError("is for a sweep", key="panels")
    if isinstance(runs, Threshold):
        given = {"show": show, "log_ticks": log_ticks, "x": x != "ticks", "worst_case": worst_case}
        for key in filter(given.get, given):
            raise InputError("is for runs, not for a threshold's curve", key=key)
        return write_threshold_figure(runs, path, size)
    return write_figure(runs, path, shown, x=x, log_ticks=log_ticks, size=size, worst_case=worst_case)


def require(*libraries: str) -> None:
    """Refuse in one line where the `view` extra is missing."""
    for library in libraries:
        if importlib.util.find_spec(library) is None:
            raise InputError(f"this needs {library}, which comes with: pip install 'byzopt[view]'")


def check_picture(path: Path) -> None:
    """Refuse, before a long computation, a picture that could not be drawn after it."""
    require("matplotlib")
    check_destination(path, PICTURE_FORMATS)
