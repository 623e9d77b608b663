import csv
import json
import math
import os
import signal
import subprocess
import sys
from pathlib import Path

import networkx as nx
import pytest

import byzopt
from tests.scenarios import alive, command, scenario, until


def test_each_row_is_what_a_run_of_its_cell_gives():
    tables = scenario(ticks=5, topology=nx.complete_graph(8))
    result = byzopt.sweep(tables, {"rule": ["hull", "mean"], "loss": [0.3], "seed": range(2)}, workers=1)
    assert len({row["consensus_error"] for row in result.rows}) == 4
    for row in result.rows:
        changes = {"rule": row["rule"], "seed": row["seed"], "fault": [{"kind": "loss", "rate": 0.3}]}
        run = byzopt.run(tables | changes, engine="inline")
        assert row["status"] == "finished"
        assert row["consensus_error"] == run.consensus_error
        assert row["distance_to_optimum"] == run.distance_to_optimum


def test_a_cell_is_judged_by_its_scenarios_tolerance():
    rows = byzopt.sweep(scenario(ticks=2), {"tolerance": [1e-9, 1e3]}, workers=1).rows
    assert [row["converged"] for row in rows] == [False, True]


@pytest.mark.slow
def test_a_cell_that_fails_in_any_way_loses_no_other(study, capfd):
    result = byzopt.sweep(study, {"attack.mood": ["raise", "exit", 3, "calm"]}, "out", workers=2)
    with open("out/table.csv", encoding="utf-8") as table:
        rows = list(csv.DictReader(table))
    assert [(row["status"], row["message"]) for row in rows] == [
        ("raised", "agent '5' failed at tick 0: ValueError: =no luck"),
        ("killed", "its worker exited with code 7"),
        ("invalid", "byzantine[0].attack.mood: expected a string, got 3"),
        ("finished", ""),
    ]
    assert float(rows[3]["consensus_error"]) == result.rows[3]["consensus_error"] > 0
    assert 'File \\"moody.py\\", line' in Path("out/cells.jsonl").read_text()
    printed = capfd.readouterr()
    assert not printed.out and "attack.mood=exit: killed" in printed.err


@pytest.mark.slow
def test_a_cell_that_hangs_is_ended_and_is_tried_again_next_time(study):
    vary = {"attack.mood": ["hang"]}
    assert byzopt.sweep(study, vary, "out", timeout=0.5).rows[0]["status"] == "timed-out"
    assert not any(alive(int(file.name)) for file in Path().glob("[0-9]*"))
    Path("calm").touch()
    (row,) = byzopt.sweep(study, vary, "out", keep_runs=True).rows
    assert byzopt.load(Path("out", row["run"])).consensus_error == row["consensus_error"]


def test_a_script_needs_no_main_guard_and_divergence_is_a_result(tmp_path):
    tables = scenario(ticks=3, rule="mean", step={"kind": "constant", "scale": 1e300})
    tables["objective"] = {"kind": "least-squares", "features": [[1, 1]] * 8, "targets": [0] * 8}
    (tmp_path / "numpy.py").write_text("raise SystemExit('shadowed')")
    (script := tmp_path / "scripts" / "go.py").parent.mkdir()
    script.write_text(f"import byzopt\nprint(byzopt.sweep({tables}, {{'seed': 1}}, 'out').rows[0]['status'])")
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.stdout == "diverged\n", done.stderr
    assert byzopt.sweep(tables, {"seed": 1}, tmp_path / "out").rows[0]["consensus_error"] == math.inf


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
def test_an_interrupted_sweep_leaves_no_process_and_goes_on_where_it_was(study, ending):
    words = command("sweep", study, "--vary", "attack.mood=calm,hang", "--workers", 1, "--out", "out")
    (scratch := Path("scratch").absolute()).mkdir()
    journal, environment = Path("out/cells.jsonl"), os.environ | {"TMPDIR": str(scratch)}
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True, env=environment) as process:
        try:
            (trace,) = until(lambda: list(Path().glob("[0-9]*")))
            until(journal.read_text)
            with pytest.raises(byzopt.InputError, match="another sweep is running"):
                byzopt.sweep(study, {"seed": 1}, "out")
        finally:
            process.send_signal(ending)
        said = process.communicate(timeout=60)[1]
    until(lambda: not alive(int(trace.name)))
    assert not list(scratch.iterdir())
    if ending == signal.SIGINT:
        assert process.returncode == 3 and "the same command goes on" in said and "Traceback" not in said
        assert "hang,pending" in Path("out/table.csv").read_text()
        return
    journal.write_text(journal.read_text() + '{"cell": "torn')
    Path("calm").touch()
    result = byzopt.sweep(study, {"attack.mood": ["calm", "hang"]}, "out")
    assert [row["status"] for row in result.rows] == ["finished"] * 2
    assert [json.loads(line)["at"]["attack.mood"] for line in journal.open()] == ["calm", "hang"]


def test_results_of_a_changed_scenario_or_file_are_never_mixed(study):
    first = byzopt.sweep(study, {"seed": [1]}, "out").rows
    changes = {"scenario.toml": ("ticks = 4", "ticks = 5"), "net.edges": ("0 1\n", "")}
    changes |= {"rows.csv": ("0.0", "0.5"), "moody.py": ("1.0", "3.0")}
    for name, (old, new) in changes.items():
        text = (file := study.with_name(name)).read_text()
        file.write_text(text.replace(old, new))
        with pytest.raises(byzopt.InputError, match=f"{name.removesuffix('.toml')} has changed"):
            byzopt.sweep(study, {"seed": [1, 2]}, "out")
        file.write_text(text)
    study.write_text("# A comment changes nothing, and neither does a move.\n" + study.read_text())
    moved = study.parent.rename("moved") / study.name
    assert byzopt.sweep(moved, {"seed": [1]}, "out").rows == first
    assert Path("out/cells.jsonl").read_text().count("\n") == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"workers": 0}, "workers: must be"),
        ({"timeout": math.nan}, "timeout: must be"),
        ({"dask": ""}, "dask: must be"),
        ({"keep_runs": True}, "needs a folder"),
        ({"out": "study"}, "is not a sweep's folder"),
        ({"out": "study/rows.csv"}, "is a file, not a folder"),
        ({"out": "study/rows.csv/out"}, "cannot be made"),
        ({"vary": {"sed": [1]}}, "no cell is valid: sed: unknown key; did you mean 'seed'"),
    ],
)
def test_bad_options_are_refused(study, options, cause):
    with pytest.raises(byzopt.InputError, match=cause):
        byzopt.sweep(study, **{"vary": {"seed": [1]}} | options)
