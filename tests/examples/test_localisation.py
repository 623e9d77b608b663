import runpy
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture(scope="module")
def example():
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / "localisation" / "localise.py"))


def test_every_measurement_holds_the_source(example):
    rng = np.random.default_rng(0)
    for position in rng.random((300, 2)) * example["ROOM"]:
        lower, upper = example["measure"](position, rng)
        assert (lower <= example["SOURCE"]).all() and (example["SOURCE"] <= upper).all()


def test_the_generated_network_finds_the_source_unless_it_averages(example):
    run = example["main"](["--engine", "inline", "--ticks", "50"])
    assert len(run.nodes) == 53
    assert run.consensus_error < 1e-3 and run.distance_to_optimum < 1e-3
    assert example["main"](["--engine", "inline", "--ticks", "20", "--rule", "mean"]).distance_to_optimum > 5


@pytest.mark.slow
def test_the_intel_lab_finds_the_source_as_real_processes(example, data, capsys):
    run = example["main"](["--intel-lab", str(data / "intel_lab"), "--ticks", "45"])
    assert "53 sensors, 969 arcs" in capsys.readouterr().out
    assert run.consensus_error < 0.5 and run.distance_to_optimum < 1e-3
