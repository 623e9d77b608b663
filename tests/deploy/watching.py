"""Plug-ins and observations that the tests of real clusters share."""

import byzopt
from tests.scenarios import until

ATTACK = """
import byzopt

class Far(byzopt.Attack):
    def lie(self, view, receiver):
        return [777.0, -777.0]
"""


def role(live, name):
    return next((node["role"] for node in live.status()["nodes"] if node["name"] == name), None)


def becomes(live, name, wanted):
    until(lambda: role(live, name) == wanted, 180)


def next_lie(live, liar):
    """Run a tick, and return what the liar told node 0."""
    tick = live.step(1) - 1
    return byzopt.load(live.folder).lies(tick)[liar, "0"].tolist()


def detected(folder, name):
    """The causes that the journal gives for what happened to a node."""
    events = byzopt.load(folder).events
    return [event["cause"] for event in events if event["event"] == "detected" and event["node"] == name]


def same_states(folder, scenario):
    """Whether a run equals the inline engine's, bit for bit."""
    return byzopt.load(folder).states.tobytes() == byzopt.run(scenario, "inline").states.tobytes()
