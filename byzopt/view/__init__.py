"""Pages and figures of runs. The libraries of the `view` extra load only when something is drawn."""

import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING

from byzopt.core.errors import InputError

if TYPE_CHECKING:
    from byzopt.coordinator.api import Folder
    from byzopt.view.data.run_view import Runs

__all__ = ["report"]


def report(runs: "Runs", out: "Folder | None" = None) -> Path:
    """Write one self-contained HTML page on a run, on a list of runs, or on a dict of them by label.

    A run is a `Run` or its folder. With no `out`, the page is `report.html` in the run's folder, or for
    several runs in the working folder. No code in a run's folder is run.
    """
    require("jinja2", "plotly")
    from byzopt.view.pages.report import write_report

    return write_report(runs, out)


def require(*libraries: str) -> None:
    """Refuse in one line where the `view` extra is missing."""
    for library in libraries:
        if importlib.util.find_spec(library) is None:
            raise InputError(f"this needs {library}, which comes with: pip install 'byzopt[view]'")
