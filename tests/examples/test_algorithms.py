"""The figures in docs/how-to/algorithms.md."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import byzopt
from byzopt.scenario.schema import load_scenario
from byzopt.scenario.tables import read_table

EXAMPLES = Path(__file__).parents[2] / "examples/algorithms"
# The distance at the honest mean, and the honest diameter.
SEED_1 = {
    "CWTM": [0.00335, 0.270],
    "SDMMFD": [0.163, 0.296],
    "SDFD": [0.152, 0.279],
    "centerpoint": [0.116, 0.426],
}


def test_cge_finds_the_honest_minimiser_and_cwtm_stops_beside_it():
    rows = np.array([[0.8, 0.5], [0.5, 0.8], [0, 1], [-0.5, 0.8], [-0.8, 0.5]])
    minimiser = np.linalg.lstsq(rows, [1.3349, 1.3376, 1.0033, 0.2142, -0.3615])[0]
    assert minimiser == pytest.approx([1.07799, 0.98253], abs=5e-6)
    table = read_table(EXAMPLES / "gradient_filters.toml")[0]
    distances = {}
    for name in table["vary"]["algorithm.filter"]:
        run = byzopt.run(
            table["scenario"] | {"algorithm": {"kind": "gradient-filter", "filter": name}}, "inline"
        )
        assert run.consensus_error == 0
        distances[name] = np.linalg.norm(run.states[-1, 1] - minimiser)
    assert distances["cge"] < 1e-12 and distances["cwtm"] == pytest.approx(0.0124, abs=5e-5)


def test_the_graphs_of_the_comparison_are_11_robust():
    scenario = read_table(EXAMPLES / "redgraf.toml")[0]["scenario"]
    for seed in range(1, 6):
        graph = load_scenario(scenario | {"seed": seed, "rule": "mean"}).graph.to_undirected()
        # Any set of at most half the nodes has λ₂ / 2 links to the rest for each of its nodes. So one of
        # any two disjoint sets has a node with over 10 neighbours outside it.
        assert np.linalg.eigvalsh(nx.laplacian_matrix(graph).toarray())[1] / 2 > 10


@pytest.mark.slow
def test_both_sweep_files_give_the_figures_in_the_manual(tmp_path):
    filters = byzopt.sweep(EXAMPLES / "gradient_filters.toml", workers=1, progress=False).rows
    assert [round(row["distance_to_honest_optimum"], 4) for row in filters] == [0, 0.0124]
    rows = byzopt.sweep(EXAMPLES / "redgraf.toml", vary={"seed": [1]}, workers=1, progress=False).rows
    found = {row["case"]: [row["distance_at_mean"], row["consensus_error"]] for row in rows}
    assert found == {case: pytest.approx(pair, rel=0.02) for case, pair in SEED_1.items()}
