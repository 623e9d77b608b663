import json
import os
import struct
import tracemalloc

import numpy as np
import pytest
from click.testing import CliRunner

import byzopt
from byzopt.audit import steps
from byzopt.audit.findings import Breaks, Overrun
from byzopt.cli.main import main
from tests.fuzzing import read_records, write_records
from tests.scenarios import scenario

MIXED = 3
FAR = {"kind": "constant", "value": 1000}


def audit(table):
    run = byzopt.run(table, engine="inline")
    return byzopt.verify(run.folder)


def on_a_line(starts, ticks, **tables):
    """Plain averaging, so that each break can be worked out by hand."""
    agents = {str(number): {"start": [start]} for number, start in enumerate(starts)}
    table = scenario(len(starts), ticks, None, dimension=1, rule="mean", objective="zero", agents=agents)
    return table | tables


def command(folder, *words):
    return CliRunner().invoke(main, ["verify", str(folder), *words], catch_exceptions=False)


def test_the_hull_rule_is_safe_under_attack(tmp_path):
    byzopt.run(scenario(), engine="inline", out=tmp_path)
    found = byzopt.verify(tmp_path)
    assert (found.safe, found.first, found.steps, found.overruns) == (True, None, 7 * 30, ())
    done = command(tmp_path)
    assert done.exit_code == 0 and done.stdout.startswith("Safe: of 210 honest steps in 30 ticks")


def test_the_mean_is_safe_alone_and_breaks_when_the_attack_begins(tmp_path):
    assert audit(scenario(liar=None, rule="mean")).safe
    liar = [{"kind": "byzantine", "node": "3", "attack": FAR, "at": 2}]
    byzopt.run(on_a_line([0, 4, 8, 4], 5, fault=liar), engine="inline", out=tmp_path)
    found = byzopt.verify(tmp_path)
    first = found.first
    assert (found.safe, first.tick, first.agent, first.bad_neighbours) == (False, 2, "0", 1)
    assert first.distance == pytest.approx((1000 - 4) / 4) and first.tolerance == pytest.approx(
        4e-14, abs=0, rel=1e-9
    )
    assert (found.within_beta.count, found.within_beta.first, found.beyond_beta) == (9, first, Breaks())
    done = command(tmp_path, "--json")
    assert done.exit_code == 1 and json.loads(done.stdout)["safe"] is False
    assert "first: tick 2, agent '0', 249 outside" in command(tmp_path).stdout


def test_breaks_beyond_beta_are_told_apart_with_their_ticks(tmp_path):
    spells = [
        {"kind": "byzantine", "node": "3", "attack": FAR, "at": a, "until": b} for a, b in ((2, 5), (7, 8))
    ]
    byzopt.run(
        scenario(5, 9, FAR, dimension=1, objective="zero", fault=spells), engine="inline", out=tmp_path
    )
    found = byzopt.verify(tmp_path)
    assert found.overruns == (Overrun(2, 5, ("0", "1", "2"), 2), Overrun(7, 8, ("0", "1", "2"), 2))
    assert (found.safe, found.within_beta.count, found.beyond_beta.count) == (False, 0, 12)
    assert "ticks 2 to 4: up to 2, at agents '0', '1', '2'\n  tick 7: " in command(tmp_path).stdout


def test_a_stale_honest_value_belongs_to_the_hull():
    # At tick 1 all are at 10, but "0" uses the 30 that "2" sent at tick 0.
    lost = [{"kind": "loss", "rate": 1, "at": 1, "links": [["2", "0"]]}]
    table = on_a_line([0, 0, 30], 2, fault=lost, network={"max_age": 1})
    assert byzopt.run(table, engine="inline").states[2, 0, 0] == pytest.approx(50 / 3)
    assert audit(table).safe


def test_a_value_that_never_arrived_does_not_widen_the_hull():
    faults = [{"kind": "loss", "rate": 1, "links": [["2", "0"]]}]
    found = audit(on_a_line([0, 0, 900, 0], 1, fault=faults, byzantine=[{"node": "3", "attack": FAR}]))
    assert (found.within_beta.count, found.first.agent, found.first.distance) == (1, "0", pytest.approx(250))


def test_a_stale_lie_is_bad_after_its_sender_has_recovered():
    faults = [
        {"kind": "byzantine", "node": "2", "attack": FAR, "until": 1},
        {"kind": "loss", "rate": 1, "at": 1, "links": [["2", "0"]]},
    ]
    found = audit(on_a_line([0, 0, 0], 4, beta=0, fault=faults, network={"max_age": 2}))
    assert found.overruns == (Overrun(0, 3, ("0", "1"), 1),) and found.beyond_beta.count == 4


def test_a_corrupted_value_is_bad_and_stays_so_but_a_rejected_one_is_not():
    arc = {"rate": 1, "links": [["1", "0"]]}
    faults = [{"kind": "corrupt", "at": 1, "until": 2, **arc}, {"kind": "loss", "at": 2, **arc}]
    table = on_a_line([3, 3, 3], 5, beta=0, fault=faults, network={"max_age": 1})
    assert audit(table).overruns == (Overrun(1, 3, ("0",), 1),)
    faults[0]["checksum"] = True
    assert audit(table).overruns == ()


def test_only_honest_updates_are_steps():
    faults = [
        {"kind": "crash", "node": "0", "at": 1},
        {"kind": "slow", "node": "1", "every": 2},
        {"kind": "join", "node": "new", "at": 3, "start": [1e6]},
    ]
    found = audit(on_a_line([1, 2, 3], 4, fault=faults))
    assert found.safe and found.steps == 1 + 2 + 4 + 1


def test_steps_from_an_overflowed_state_are_counted_and_not_judged():
    square = {"kind": "least-squares", "features": [[1.0]], "targets": [0.0], "split": "copy"}
    found = audit(on_a_line([1, 2], 5, objective=square, step={"kind": "constant", "scale": 1e200}))
    assert (found.safe, found.steps, found.overflowed) == (True, 4, 6)


def forge(folder, tick, coordinate, number):
    records = read_records(folder)
    mixed = bytearray(records[tick + 1][MIXED])
    struct.pack_into("<d", mixed, 8 * coordinate, number)
    records[tick + 1][MIXED] = bytes(mixed)
    write_records(folder, records)


@pytest.mark.parametrize("number", [99.0, np.nan])
def test_a_tampered_log_fails_at_the_forged_step(tmp_path, number):
    byzopt.run(scenario(ticks=15), engine="inline", out=tmp_path)
    forge(tmp_path, 12, 2 * 4, number)
    found = byzopt.verify(tmp_path)
    assert (found.safe, found.first.tick, found.first.agent, found.within_beta.count) == (False, 12, "4", 1)
    assert json.loads(command(tmp_path, "--json").stdout)["first"]["tick"] == 12


def test_part_of_a_finished_run_does_not_pass_for_the_whole(tmp_path):
    byzopt.run(scenario(ticks=3), engine="inline", out=tmp_path)
    os.truncate(tmp_path / "ticks.log", (tmp_path / "ticks.log").stat().st_size - 1)
    with pytest.raises(byzopt.InputError, match="holds 2 ticks, but the run finished with 3"):
        byzopt.verify(tmp_path)


def test_hull_blocks_leaves_the_hull_but_keeps_its_own_promise(tmp_path):
    byzopt.run(
        scenario(5, 3, "gaussian", dimension=7, rule="hull-blocks", objective="zero"), "inline", tmp_path
    )
    found = byzopt.verify(tmp_path)
    assert (found.safe, found.blocks.safe, found.blocks.size) == (False, True, 2)
    assert "promises only that each block of 2 coordinates" in command(tmp_path).stdout
    for agent, coordinate, start in (3, 6, 6), (1, 3, 2):
        forge(tmp_path, 1, 7 * agent + coordinate, 500.0)
        first = byzopt.verify(tmp_path).blocks.first
        assert (first.tick, first.agent, first.coordinate) == (1, str(agent), start)


def test_it_runs_no_code_from_the_folder(tmp_path):
    mark, plugin = tmp_path / "executed", tmp_path / "stay.py"
    plugin.write_text(
        f"import byzopt\nopen({str(mark)!r}, 'w').close()\n"
        "class Stay(byzopt.Rule):\n    block: str = 'none'\n"
        "    def mix(self, own, received, beta):\n        return own\n"
    )
    byzopt.run(scenario(ticks=2, rule=f"{plugin}:Stay"), engine="inline", out=tmp_path / "run")
    mark.unlink()
    assert byzopt.verify((tmp_path / "run").rename(tmp_path / "theirs")).safe and not mark.exists()


def test_the_findings_do_not_depend_on_how_steps_are_batched(tmp_path, monkeypatch):
    graph = {"kind": "scale-free", "n": 14, "m": 2}
    faults = [{"kind": "corrupt", "rate": 0.2}, {"kind": "loss", "rate": 0.3}]
    table = scenario(14, 8, rule="mean", topology=graph, fault=faults, network={"max_age": 2})
    byzopt.run(table, engine="inline", out=tmp_path)
    whole = byzopt.verify(tmp_path)
    monkeypatch.setattr(steps, "_BATCH", 1)
    assert whole.within_beta.count and whole.beyond_beta.count and byzopt.verify(tmp_path) == whole


def test_memory_does_not_grow_with_the_ticks(tmp_path, monkeypatch):
    monkeypatch.setattr(steps, "_BATCH", 2**14)
    peaks = []
    for ticks in 20, 20, 200:
        run = byzopt.run(
            scenario(4, ticks, dimension=200, rule="mean", objective="zero", liar=None), "inline"
        )
        tracemalloc.start()
        assert byzopt.verify(run.folder).steps == 4 * ticks
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


def far_out(rule, n, **tables):
    agents = {str(node): {"start": [1.7e9 + 1 / 3, -0.1]} for node in range(n)}
    return scenario(n=n, ticks=3, liar=None, rule=rule, objective="zero", agents=agents, **tables)


def test_a_creep_of_some_thousand_units_in_the_last_place_is_a_break(tmp_path):
    creep = "import byzopt\nclass Creep(byzopt.Rule):\n    def mix(self, own, *_): return own + 0.001\n"
    (tmp_path / "creep.py").write_text(creep)
    run = byzopt.run(far_out(f"{tmp_path}/creep.py:Creep", 2), "inline")
    assert byzopt.verify(run).within_beta.count == 6
    said = CliRunner().invoke(main, ["verify", str(run.folder)]).stdout
    assert (
        "6 left the honest hull by more than 1e-06 × the values' diameter + 1e-14 × their magnitude" in said
    )


def test_the_rounding_of_a_long_mean_is_no_break():
    assert byzopt.verify(byzopt.run(far_out("mean", 120), "inline")).safe
