from byzopt.scenario.cluster_state import ClusterState
from byzopt.scenario.schema import load_scenario
from tests.scenarios import scenario


def test_a_change_of_arcs_touches_no_other_cluster_and_no_list_that_was_handed_out():
    faults = [{"kind": "leave", "node": "1", "at": 1}, {"kind": "join", "node": "new", "at": 2}]
    checked = load_scenario(scenario(n=3, rule="mean", fault=faults))
    cluster, seen = ClusterState(checked), []
    for tick in range(3):
        cluster.advance(tick)
        seen.append(cluster.in_neighbours())
    assert seen == [[[1, 2], [0, 2], [0, 1]], [[2], [], [0]], [[2, 3], [], [0, 3], [0, 2]]]
    assert [list(member.senders) for member in ClusterState(checked).members] == seen[0]
