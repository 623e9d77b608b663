import numpy as np
import pytest

import byzopt
from tests.scenarios import scenario


def run_with(*faults, ticks=12, n=6, **tables):
    """With `mean`, no objective and no liar, every state can be worked out by hand."""
    table = scenario(n, ticks, None, rule="mean", objective="zero", fault=list(faults)) | tables
    return byzopt.run(table, engine="inline")


def roles(run, node):
    return "".join(role[0] for role in run.roles[:, run.nodes.index(node)])


def total(run, column):
    return sum(counts[column] for counts in run.delivery().values())


def test_a_fault_holds_from_at_up_to_but_not_including_until():
    run = run_with({"kind": "loss", "rate": 1, "until": 4}, {"kind": "loss", "rate": 1, "at": 5, "until": 7})
    np.testing.assert_allclose(run.states[4], run.states[0])
    np.testing.assert_allclose(run.states[5, 0], run.states[0].mean(axis=0))
    assert run.delivery()["0", "1"]["dropped"] == 6


def test_a_lost_value_is_replaced_by_the_receivers_own_state():
    run = run_with({"kind": "loss", "rate": 1, "links": [["1", "0"]]}, ticks=1)
    x = run.states[0]
    np.testing.assert_allclose(run.states[1, 0], (x.sum(axis=0) - x[1] + x[0]) / 6)
    np.testing.assert_allclose(run.states[1, 1], x.mean(axis=0))


def test_a_late_value_stands_in_once_it_has_arrived_and_while_it_is_young():
    late = {"kind": "delay", "ms": 250, "links": [["1", "0"]]}
    for max_age, age in ((1, None), (2, 2), (5, 2)):
        x = run_with(late, n=2, ticks=6, network={"max_age": max_age}).states
        for tick in range(6):
            used = x[tick - age, 1] if age and tick >= age else x[tick, 0]
            np.testing.assert_allclose(x[tick + 1, 0], (x[tick, 0] + used) / 2)


def test_the_last_value_heard_outlives_a_crash_up_to_the_age_limit():
    x = run_with({"kind": "crash", "node": "1", "at": 1}, n=2, ticks=5, network={"max_age": 2}).states
    for tick in (1, 2):
        np.testing.assert_allclose(x[tick + 1, 0], (x[tick, 0] + x[0, 1]) / 2)
    np.testing.assert_allclose(x[5, 0], x[3, 0])


def test_delays_add_up_and_are_judged_against_the_deadline():
    delay = {"kind": "delay", "ms": 50}
    assert total(run_with(delay, delay), "late") == 0
    assert total(run_with(delay, delay, network={"deadline": 99}), "late") == 12 * 30


@pytest.mark.parametrize(
    ("fault", "column", "share"),
    [
        ({"kind": "loss", "rate": 0.2}, "dropped", 0.2),
        ({"kind": "burst", "enter": 0.1, "leave": 0.3}, "dropped", 0.25),
        ({"kind": "delay", "ms": 80, "jitter": 20}, "late", 0.1587),
        ({"kind": "delay", "ms": 80, "jitter": 40, "distribution": "uniform"}, "late", 0.25),
        ({"kind": "delay", "ms": 80, "jitter": 20, "distribution": "exponential"}, "late", 0.3679),
        ({"kind": "delay", "ms": 80, "jitter": 20, "distribution": "pareto"}, "late", 0.25),
        ({"kind": "duplicate", "rate": 0.3}, "surplus", 0.3),
        ({"kind": "reorder", "rate": 0.1}, "late", 0.1),
        ({"kind": "corrupt", "rate": 0.1, "checksum": True}, "rejected", 0.1),
        ({"kind": "corrupt", "rate": 0.1}, "corrupted", 0.1),
        # A message of 23 bytes takes two ticks, so half cannot be carried.
        ({"kind": "bandwidth", "kbps": 0.92, "queue": 1}, "dropped", 0.5),
    ],
)
def test_link_faults_strike_as_often_as_they_say(fault, column, share):
    run = run_with(fault, ticks=120, n=10)
    assert total(run, "sent") == 120 * 90
    assert total(run, column) / total(run, "sent") == pytest.approx(share, abs=0.02)


def test_losses_come_in_bursts_of_the_stated_mean_length():
    run = run_with({"kind": "burst", "enter": 0.1, "leave": 0.2}, ticks=600, n=4)
    lost = {(frame.tick, *note[:2]) for frame in run._history.frames() for note in frame.record.notes}
    bursts = sum((tick - 1, *arc) not in lost for tick, *arc in lost)
    assert len(lost) / bursts == pytest.approx(5, rel=0.1)


def test_losses_are_the_same_beside_a_fault_that_does_nothing():
    losses = [{"kind": "loss", "rate": 0.3}, {"kind": "loss", "rate": 0.2, "node": "1", "at": 5}]
    short = byzopt.run(scenario(fault=losses), "inline")
    long = byzopt.run(scenario(fault=[*losses, {"kind": "delay", "ms": 0}]), "inline")
    assert short.delivery() == long.delivery() and short.states.tobytes() == long.states.tobytes()


def test_draws_depend_on_the_seed_but_not_on_other_kinds_of_fault():
    def drops(*others, seed=1):
        run = run_with(*others, {"kind": "loss", "rate": 0.5}, seed=seed)
        return [counts["dropped"] for counts in run.delivery().values()]

    assert drops() == drops({"kind": "delay", "ms": 1}) != drops(seed=2)


def test_partitions_cut_both_ways_one_way_or_by_turns():
    def dropped(**settings):
        delivery = run_with({"kind": "partition", "groups": [["0", "1"]], **settings}).delivery()
        return [delivery[arc]["dropped"] for arc in (("0", "1"), ("0", "2"), ("2", "0"), ("2", "3"))]

    assert dropped() == [0, 12, 12, 0]
    assert dropped(one_way=True) == [0, 12, 0, 0]
    assert dropped(on=1, off=2) == [0, 4, 4, 0]


def test_heal_ends_what_is_in_force_on_the_arcs_that_it_names():
    loss = {"kind": "loss", "rate": 1}
    heals = [{"kind": "heal", "at": 2, "node": "0", "direction": "out"}, {"kind": "heal", "at": 5}]
    delivery = run_with(loss, *heals, {**loss, "at": 11}).delivery()
    assert (delivery["0", "1"]["dropped"], delivery["1", "0"]["dropped"]) == (3, 6)


def test_nodes_lie_crash_and_come_back():
    run = run_with(
        {"kind": "byzantine", "node": "0", "at": 2, "until": 5},
        {"kind": "crash", "node": "1", "at": 3, "until": 6},
        {"kind": "crash", "node": "2", "at": 3},
        {"kind": "restart", "node": "2", "at": 8, "fresh": True},
        {"kind": "byzantine", "node": "3", "at": 1},
        {"kind": "recover", "node": "3", "at": 9},
        {"kind": "crash", "node": "4", "at": 12},
    )
    assert [roles(run, node) for node in "01234"] == [
        "hhbbbhhhhhhhh",
        "hhhccchhhhhhh",
        "hhhccccchhhhh",
        "hbbbbbbbbhhhh",
        "hhhhhhhhhhhhc",
    ]
    assert (run.states[6, 1] == run.states[3, 1]).all()
    assert (run.states[8, 2] == run.states[0, 2]).all() and (run.states[7, 2] != run.states[0, 2]).all()


def test_a_resting_liar_runs_the_honest_algorithm():
    attack = {"kind": "constant", "at": 4, "on": 2, "off": 1, "until": 9}
    run, honest = (byzopt.run(scenario(ticks=11, liar=liar), engine="inline") for liar in (attack, None))
    assert run.states[:5].tobytes() == honest.states[:5].tobytes()
    assert [tick for tick in range(11) if run.lies(tick)["7", "0"][0] == 100] == [4, 5, 7, 8]


def test_paused_and_slow_nodes_hold_their_state():
    faults = [{"kind": "pause", "node": "0", "until": 3}, {"kind": "slow", "node": "1", "every": 3}]
    run = run_with(*faults, ticks=7, objective={"kind": "ball", "center": 1000})
    moved = (np.diff(run.states, axis=0) != 0).any(axis=2)
    assert (np.flatnonzero(moved[:, 0]).tolist(), np.flatnonzero(moved[:, 1]).tolist()) == (
        [3, 4, 5, 6],
        [0, 3, 6],
    )
    assert (run.delivery()["0", "2"]["sent"], run.delivery()["1", "2"]["sent"]) == (4, 7)


def test_nodes_join_and_leave_with_their_arcs():
    run = run_with(
        {"kind": "join", "node": "x", "at": 2, "hears": ["0"], "tells": ["1"], "start": [9, 9]},
        {"kind": "leave", "node": "5", "at": 4},
        {"kind": "join", "node": "y", "at": 10, "attack": "constant"},
    )
    assert [roles(run, node) for node in "x5y"] == ["aahhhhhhhhhhh", "hhhhaaaaaaaaa", "aaaaaaaaaabbb"]
    assert np.isnan(run.states[1, 6]).all() and np.isnan(run.states[4, 5]).all()
    np.testing.assert_allclose(run.states[3, 6], (run.states[2, 0] + 9) / 2)
    sent = {arc: counts["sent"] for arc, counts in run.delivery().items()}
    assert (sent["x", "1"], sent["5", "0"], sent["y", "x"], ("x", "0") in sent) == (10, 4, 2, False)


def test_the_graph_follows_a_schedule_and_rewiring():
    ring = {"kind": "circulant", "n": 6}
    schedule = {"kind": "schedule", "period": 2, "at": 1, "until": 7}
    run = run_with(
        schedule | {"topologies": [ring | {"offsets": [1]}, ring | {"offsets": [1, 2]}]},
        {"kind": "rewire", "remove": [["1", "0"]], "at": 8, "until": 10},
    )
    degrees = [len(frame.in_neighbours[0]) for frame in run._history.frames()][1:]
    assert degrees == [5, 1, 1, 2, 2, 1, 1, 5, 4, 4, 5, 5]


def test_measured_radio_links_lose_what_was_measured(data):
    file = data / "intel_lab/connectivity.txt"
    options = {"where": "weight > 0.1", "without": ["0"]}
    fault = {"kind": "measured", "quantity": "delivery", "attribute": "weight"}
    delivery = run_with(fault, ticks=60, topology={"file": file, **options}).delivery()
    graph = byzopt.read_graph(file, **options)
    pairs = np.array(
        [(graph.edges[arc]["weight"], counts["delivered"] / 60) for arc, counts in delivery.items()]
    )
    assert len(pairs) == 969
    assert abs(np.diff(pairs).mean()) < 0.01 and np.corrcoef(pairs.T)[0, 1] > 0.9


def test_measured_round_trips_make_only_the_long_links_late(data, tmp_path):
    trips = {}
    for file in (data / "aws_latency").iterdir():
        lines = [line.split(":") for line in file.read_text().split()]
        trips[file.stem] = {receiver: float(times.split("/")[1]) for times, receiver in lines}
    names = sorted(trips)
    rows = [["", *names], *([name, *(str(trips[name][other]) for other in names)] for name in names)]
    (matrix := tmp_path / "trips.csv").write_text("\n".join(map(",".join, rows)))
    fault = {"kind": "measured", "quantity": "delay", "matrix": matrix, "scale": 0.5}
    delivery = run_with(fault, ticks=2, topology={"file": matrix}).delivery()
    late = {arc for arc, counts in delivery.items() if counts["late"]}
    assert late == {(u, v) for u in names for v in names if trips[u][v] > 200}
    assert 0 < len(late) < len(delivery) == 19 * 18


def test_a_measured_matrix_is_chosen_among_several_as_its_error_says(tmp_path):
    np.savez(tmp_path / "links.npz", calm=np.zeros((6, 6)), storm=np.ones((6, 6)))
    fault = {"kind": "measured", "quantity": "loss", "matrix": tmp_path / "links.npz"}
    with pytest.raises(byzopt.InputError, match="variable"):
        run_with(fault)
    assert total(run_with(fault | {"variable": "calm"}), "dropped") == 0
    stormy = run_with(fault | {"variable": "storm"})
    assert total(stormy, "dropped") == 12 * 30
    assert byzopt.replay(stormy.folder)


def test_real_time_sleeps_for_the_delay_and_changes_no_result(monkeypatch):
    delay, slept = {"kind": "delay", "ms": 40_000}, []
    monkeypatch.setattr("byzopt.coordinator.engines.inline.time.sleep", slept.append)
    emulated = run_with(delay, ticks=3, network={"deadline": 60_000})
    assert slept == []
    real = run_with(delay, ticks=3, network={"deadline": 60_000, "realtime": True})
    assert slept == pytest.approx([40] * 3, abs=10)
    assert real.states.tobytes() == emulated.states.tobytes()
