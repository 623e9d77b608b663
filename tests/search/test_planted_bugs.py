"""`falsify --faults` finds bugs that were planted in a small algorithm, and none once they are mended.

Only `alone` raises. The others show in the states, and none shows without a fault.
"""

import numpy as np
import pytest

import byzopt

BUGS = {
    "gives-up": "never listens again to a neighbour that was silent for five ticks in a row",
    "restart": "sets its gain at tick 0, and so has none after a restart",
    "stale": "trusts a silent neighbour to be as far away as when it was last heard",
    "empty-cache": "stands in the last value for a missing one, which is zero until one has come",
    "backlog": "gives a neighbour that returns the weight of all the ticks that it missed",
    "catch-up": "makes up for the ticks that it was paused with one long step",
    "window": "discards values whose count of updates is over ten from its own",
    "repeat": "stops for good when a neighbour repeats a count, as if that one had finished",
    "tie": "stops for good when it hears exactly half of its neighbours",
    "alone": "divides by the number that it heard",
}
# These keep an agent from ever arriving, so they need no `[expect]`.
LASTING = ["gives-up", "restart", "window"]


class Following(byzopt.Algorithm):
    """Moves towards what it hears. Only node 0 knows the target."""

    sends = {"x": "d", "count": 1}  # noqa: RUF012
    uses_rule = False
    bug: str = byzopt.param("")

    def start(self, agent, x):
        m = len(agent.neighbours)
        return {
            "x": x,
            "count": np.zeros(1),
            "tick": agent.tick - 1,
            "gain": 0.0 if self.bug == "restart" and agent.tick else 0.2,
            # Of each neighbour: what it last said, how far off that was, and for how long it has been silent.
            "values": np.zeros((m, len(x))),
            "counts": np.full(m, -1.0),
            "gaps": np.zeros((m, len(x))),
            "silent": np.zeros(m),
        }

    def update(self, agent, state, heard):
        bug, x, gain, counts = self.bug, state["x"], state["gain"], heard["count"][:, 0]
        came = np.array([name not in agent.missing for name in agent.neighbours])
        if bug == "gives-up":
            came &= state["silent"] < 5
        if bug == "window":
            came &= abs(counts - state["count"]) <= 10
        if (bug == "repeat" and (counts == state["counts"])[came].any()) or (
            bug == "tie" and came.sum() == 2
        ):
            gain = 0.0
        values = np.where(came[:, None], heard["x"], state["values"])
        gaps = np.where(came[:, None], values - x, state["gaps"])
        weights = gain * came
        if bug in ("stale", "empty-cache"):
            weights = np.full(len(came), gain)
        if bug == "backlog":
            weights *= 1 + state["silent"]
        if bug == "catch-up":
            weights *= max(agent.tick - state["tick"], 1)
        if bug == "alone":
            weights *= len(came) / int(came.sum())
        v = x + weights @ (values - x if bug == "empty-cache" else gaps)
        return {
            "x": v - agent.step * agent.gradient(v),
            "count": state["count"] + 1,
            "tick": agent.tick,
            "gain": gain,
            "values": values,
            "counts": np.where(came, counts, state["counts"]),
            "gaps": gaps,
            "silent": np.where(came, 0, state["silent"] + 1),
        }


def scenario(bug, expects=True):
    agents = {str(i): {"start": [10 + i, 14 - i]} for i in range(5)}
    agents["0"]["objective"] = {"kind": "quadratic", "q": 1, "b": -5}
    return {
        "topology": {"kind": "complete", "n": 5},
        "dimension": 2,
        "ticks": 60,
        "beta": 0,
        "step": {"kind": "constant", "scale": 1},
        "algorithm": Following(bug=bug),
        "agents": agents,
        "measures": {"least": lambda view: view.x.min()},
        # No agent passes the target, which is 5 in each coordinate.
        "expect": {"always": ["least >= 4.99"], "at_end": ["distance_to_optimum < 1"]} if expects else {},
    }


def search(table, faults=2, **options):
    return byzopt.falsify(table, faults=faults, runs=200, workers=1, progress=False, **options)


@pytest.mark.slow
@pytest.mark.parametrize("bug", BUGS)
def test_a_planted_bug_is_found(bug):
    found = search(scenario(bug, expects=bug not in LASTING))
    assert found.broken and found.runs <= 200 and 1 <= len(found.faults) <= 2
    assert ("ZeroDivisionError" in found.verdict) == (bug == "alone")


@pytest.mark.slow
def test_nothing_is_found_once_they_are_mended(tmp_path):
    found = search(scenario(""), out=tmp_path / "w.toml")
    assert not found.broken and found.runs > 100
    assert found.notes[0].endswith("w.toml was not written.") and not list(tmp_path.iterdir())


def test_the_schedule_is_shrunk_and_its_witness_fails(tmp_path):
    found = search(scenario("gives-up"), faults=3, out=tmp_path / "w.toml")
    [fault] = found.faults
    assert fault["until"] - fault["at"] == 5
    assert byzopt.run(found.witness, "inline").distance_to_optimum > 1


def test_the_witness_of_an_exception_raises_it_at_the_faults_tick(tmp_path):
    found = search(scenario("alone"), out=tmp_path / "w.toml")
    with pytest.raises(byzopt.RunError) as caught:
        byzopt.run(found.witness, "inline")
    assert caught.value.tick == found.faults[0]["at"] and caught.value.folder.is_dir()
