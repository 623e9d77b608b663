import networkx as nx
import pytest

import byzopt
from byzopt.scenario.schema import load_scenario
from byzopt.scenario.tables import DEMO
from tests.scenarios import scenario

NAN = float("nan")
JOIN = {"kind": "join", "node": "x", "at": 5}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tick": 3}, "tick: unknown key; did you mean 'ticks'?"),
        ({"topolgy": {}}, "topolgy: unknown key; did you mean 'topology'?"),
        ({"step": {"scael": 1}}, "step.scael: unknown key for step 'power'; did you mean 'scale'?"),
        ({"rule": {"kind": "hul"}}, "rule.kind: unknown rule 'hul'; did you mean 'hull'?"),
        ({"ticks": -1}, "ticks: expected a whole number >= 0"),
        ({"ticks": 10**12}, "ticks: expected a whole number <= 1000000000"),
        ({"ticks": True}, "ticks: expected a whole number, got True"),
        ({"version": 2}, "version: this byzopt reads scenarios up to version 1"),
        ({"topology": {"kind": "complete", "n": 10**9}}, "topology.n: "),
        ({"dimension": 10**6, "topology": {"kind": "complete", "n": 11}}, "topology: 11 nodes × dimension"),
        ({"topology": {"file": "missing.gml"}}, "missing.gml: no such file"),
        ({"topology": None}, "topology: is missing"),
        ({"agents": {"0": {"start": [1, 2, 3]}}}, 'agents."0".start: has 3 numbers, but dimension is 2'),
        ({"agents": {"0": {"start": [1, NAN]}}}, 'agents."0".start: must hold finite numbers, not nan'),
        ({"agents": {"9": {}}}, "agents.\"9\": unknown node '9'"),
        ({"step": {"scale": NAN}}, "step.scale: must be a finite number"),
        ({"byzantine": {"node": "1"}}, "byzantine: is a list of tables: write [[byzantine]]"),
        ({"byzantine": [{"node": "1"}, {"node": 1}]}, "byzantine[1].node: node '1' is listed twice"),
        ({"fault": [{"kind": "loss", "rate": 1.5}]}, "fault[0].rate: expected a number <= 1"),
        ({"fault": [{"kind": "loss", "rate": 1, "at": 5, "until": 5}]}, "fault[0].until: must be later"),
        ({"fault": [JOIN, {"kind": "crash", "node": "x"}]}, "fault[1]: node 'x' has not joined by then"),
        ({"fault": [{**JOIN, "node": "0"}]}, "fault[0].node: there is already a node '0'"),
        ({"fault": [{"kind": "measured", "quantity": "loss", "attribute": "p"}]}, "has no number 'p'"),
        ({"beta": 5, "topology": {"kind": "complete", "n": 60}}, "hull-cover"),
    ],
)
def test_a_mistake_is_named_with_its_key_and_cause_and_nothing_is_made(tmp_path, change, message):
    with pytest.raises(byzopt.InputError) as caught:
        byzopt.run(scenario() | change, engine="inline", out=tmp_path / "run")
    assert message in str(caught.value)
    assert not (tmp_path / "run").exists()


def test_a_mistake_in_a_file_names_the_file(tmp_path):
    (file := tmp_path / "bad.toml").write_text("seed = 1\nticks = = 3\n")
    with pytest.raises(byzopt.InputError, match=r"bad\.toml: line 2, column 9: is not valid TOML"):
        load_scenario(file)
    file.write_text("[topology]\nkind = 'complete'\nm = 3\n")
    with pytest.raises(byzopt.InputError, match=r"bad\.toml: topology\.m: unknown key"):
        load_scenario(file)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_scenario_saved_by_notepad_reads_the_same(tmp_path, encoding):
    (file := tmp_path / "s.toml").write_text(DEMO.read_text("utf-8"), encoding=encoding, newline="\r\n")
    assert load_scenario(file).table() == load_scenario(DEMO).table()


def test_an_agent_with_too_few_neighbours_is_named_before_the_run():
    graph = nx.complete_graph(6, nx.DiGraph)
    graph.remove_edges_from([(0, 2), (1, 2)])
    with pytest.warns(UserWarning, match="needs 4, but agent '2' has 3. "):
        byzopt.run(scenario(6, 1, topology=graph), engine="inline")


def test_faults_that_would_do_nothing_are_warned_of():
    faults = [{"kind": "loss", "rate": 1, "links": []}, {"kind": "crash", "node": "0", "at": 99}]
    assert load_scenario(scenario(fault=faults)).warnings == [
        "the loss fault at tick 0 covers no arc",
        "the crash fault at tick 99 comes after the last tick",
    ]


def test_a_start_depends_on_the_seed_and_the_name_alone():
    small, large, other = (load_scenario(s) for s in (scenario(5), scenario(9), scenario(5, seed=2)))
    assert small.start("3").tolist() == large.start("3").tolist() != other.start("3").tolist()


def test_overrides_reach_into_tables_and_leave_the_original_alone():
    table = scenario(fault=[{"kind": "loss", "rate": 0.1}])
    changed = load_scenario(
        table, {"fault[0].rate": 0.5, "byzantine.*.attack.offset": 2, "network.max_age": 3}
    )
    assert (changed.faults[0].rate, changed.liars["7"].offset[0], changed.network.max_age) == (0.5, 2, 3)
    assert table == scenario(fault=[{"kind": "loss", "rate": 0.1}])


def test_a_redundant_objective_gets_the_redundancy_that_the_graph_needs():
    assert load_scenario(scenario(objective="redundant")).table()["objective"]["k"] == 8 - 5
