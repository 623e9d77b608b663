"""The search for benign faults keeps what it has found when it is cut short."""

import contextlib
from concurrent.futures import Future
from types import SimpleNamespace

import pytest

from byzopt.runs.judging import Outcome
from byzopt.scenario.schema import load_scenario
from byzopt.search.falsifying.schedules import Played, ScheduleSearch
from byzopt.workers.progress import Progress
from tests.scenarios import scenario


@pytest.mark.parametrize("ending", [TimeoutError, KeyboardInterrupt])
def test_a_break_counts_though_the_rest_of_its_batch_never_ends(ending):
    results = iter([Played(0.0, 0.1, Outcome.CONVERGED, ""), Played(5.0, 0.1, Outcome.STALLED, "")])

    def submit(job, deadline):
        future = Future()
        if played := next(results, None):
            future.set_result(played)
        else:
            future.set_exception(ending())
        return future

    search = ScheduleSearch(load_scenario(scenario()), 1, 200, float("inf"))
    with contextlib.suppress(KeyboardInterrupt):
        search.run(SimpleNamespace(submit=submit), Progress(False), 0)
    found, worst = search.result()
    assert found.broken and found.error == 5.0 and len(worst.faults) == 1
    assert "before the schedule was fully shrunk" in found.notes[0]
