import gc

import pytest

import byzopt
from byzopt.coordinator.control.server import Request
from byzopt.coordinator.preparation import new_run
from byzopt.coordinator.run_state import RunState
from byzopt.scenario.schema import load_scenario
from tests.scenarios import scenario

TABLE = scenario(n=4, ticks=6, rule="mean")


def test_nothing_follows_an_ending_and_a_paused_run_cannot_finish():
    endings = [state for state in RunState if state.ended]
    assert endings == ["finished", "stopped", "interrupted", "failed"]
    for state, after in [(RunState.PAUSED, RunState.FINISHED), *((e, s) for e in endings for s in RunState)]:
        with pytest.raises(AssertionError):
            state.to(after)


def test_a_runner_runs_once_and_then_refuses_commands(tmp_path):
    runner = new_run(load_scenario(TABLE), tmp_path, "inline")
    assert runner.status()["state"] == "starting"
    runner.run()
    with pytest.raises(byzopt.RunError, match="the run has finished"):
        runner.request(Request("", "pause"))
    with pytest.raises(AssertionError, match="once"):
        runner.run()


def test_resume_takes_a_run_and_keeps_its_temporary_folder_for_as_long_as_the_result():
    with byzopt.start(TABLE, "inline", paused=True) as live:
        live.step(2)
        stopped = live.stop()
    run = byzopt.resume(stopped)
    assert stopped.ticks == 2
    del live, stopped
    gc.collect()
    assert run.states.tobytes() == byzopt.run(TABLE, "inline").states.tobytes()
