import os

import pytest

import byzopt
from byzopt.coordinator.replaying import write_reproduction
from byzopt.runs.log import ticklog
from tests.coordinator.engines.test_engines import EVERY_FAULT
from tests.scenarios import scenario

FORGETFUL = [fault for fault in EVERY_FAULT if fault["kind"] not in ("burst", "bandwidth")]


def test_replay_names_the_first_difference(tmp_path):
    byzopt.run(scenario(), engine="inline", out=tmp_path)
    log = tmp_path / "ticks.log"
    records = [record for record, _ in ticklog.read(log, log.stat().st_size)]
    states = bytearray(records[12].states)
    states[3 * 16] ^= 1
    records[12].states = bytes(states)
    descriptor = os.open(log, os.O_WRONLY | os.O_TRUNC)
    for record in records:
        ticklog.append(descriptor, record)
    os.close(descriptor)
    result = byzopt.replay(tmp_path)
    assert not result.identical
    assert (result.difference.tick, result.difference.node, result.difference.what) == (12, "3", "state")


def test_a_stopped_run_is_written_as_a_scenario_that_reproduces_it(tmp_path):
    with byzopt.start(scenario(ticks=1000, step="horizon"), engine="inline", paused=True) as live:
        live.step(3)
        live.inject("loss", rate=0.4)
        live.step(5)
        run = live.stop()
    write_reproduction(run.folder, tmp_path / "again.toml")
    assert byzopt.run(tmp_path / "again.toml", engine="inline").states.tobytes() == run.states.tobytes()
    with pytest.raises(byzopt.InputError, match="already exists"):
        write_reproduction(run.folder, tmp_path / "again.toml")


@pytest.mark.parametrize(
    ("tables", "engine"),
    [
        ({"fault": FORGETFUL}, "inline"),
        ({"fault": FORGETFUL}, "process"),
        ({"fault": EVERY_FAULT, "network": {"max_age": 2}}, "process"),
        ({"byzantine": [{"node": "7", "attack": "stale"}]}, "inline"),
        ({"rule": {"kind": "centered-clipping", "radius": 0.2}, "fault": FORGETFUL}, "process"),
        ({"rule": {"kind": "bucketing", "then": "centered-clipping"}, "fault": FORGETFUL}, "inline"),
    ],
)
def test_a_resumed_run_ends_as_if_it_had_never_stopped(tmp_path, tables, engine):
    table = scenario(ticks=36) | tables
    with byzopt.start(table, engine="inline", out=tmp_path, paused=True) as live:
        live.step(14)
        live.inject("crash", "0", duration=14)
        live.step(11)
    log = tmp_path / "ticks.log"
    os.truncate(log, log.stat().st_size - 7)
    assert byzopt.load(tmp_path).ticks == 24
    table["fault"] = [*table.get("fault", []), {"kind": "crash", "node": "0", "at": 14, "until": 28}]
    whole = byzopt.run(table, engine="inline")
    resumed = byzopt.resume(tmp_path, engine)
    assert resumed.summary()["state"] == "finished"
    assert resumed.states.tobytes() == whole.states.tobytes()
    assert (resumed.roles == whole.roles).all() and resumed.delivery() == whole.delivery()
