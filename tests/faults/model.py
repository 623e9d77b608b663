"""What a list of faults means at one tick, worked out from the tables alone, with no state and no undoing."""

import itertools
import math

# How far each topology that the tests use reaches round its ring of nodes "0" … "n-1".
HEARS = {"complete": lambda n: range(1, n), "circulant": lambda n: [1]}


def arcs_of(topology):
    n = topology["n"]
    return {(str((i - k) % n), str(i)) for i in range(n) for k in HEARS[topology["kind"]](n)}


class Model:
    def __init__(self, table, faults, tick):
        """A fault's place in `begun` is its time. The scenario's own nodes and liars come first."""
        self.tick, self.topology = tick, table["topology"]
        liars = {liar["node"]: liar["attack"] for liar in table["byzantine"]}
        first = [str(i) for i in range(self.topology["n"])]
        self.begun = [{"kind": "enter", "node": name, "at": -1, "attack": liars.get(name)} for name in first]
        self.begun += sorted(
            (fault for fault in faults if fault["at"] <= tick), key=lambda fault: fault["at"]
        )

    def last(self, node, *kinds, before=None):
        times = (i for i, f in enumerate(self.begun[:before]) if f["kind"] in kinds and f.get("node") == node)
        return max(times, default=-1)

    def running(self, fault):
        return self.tick < fault.get("until", math.inf)

    def present(self, node, before=None):
        return self.last(node, "enter", "join", before=before) > self.last(node, "leave", before=before)

    def in_force(self, node, kind):
        enders = ["enter", "join", "recover", *["restart"] * (kind == "crash")]
        since = self.begun[self.last(node, *enders) + 1 :]
        return [f for f in since if f["kind"] == kind and f["node"] == node and self.running(f)]

    def attack(self, node):
        entered = self.begun[self.last(node, "enter", "join", "recover")].get("attack")
        return [entered, *(fault["attack"] for fault in self.in_force(node, "byzantine"))][-1]

    def role(self, node):
        if not self.present(node):
            return "absent"
        return "crashed" if self.in_force(node, "crash") else "byzantine" if self.attack(node) else "honest"

    def updates(self, node):
        slowed = any(self.tick % fault["every"] for fault in self.in_force(node, "slow"))
        return self.role(node) == "honest" and not slowed and not self.in_force(node, "pause")

    def speaks(self, node):
        silenced = any(fault["silent"] for fault in self.in_force(node, "pause"))
        return self.role(node) in ("honest", "byzantine") and not silenced

    def has_arc(self, sender, receiver):
        arc = (sender, receiver)
        if sender == receiver or not all(map(self.present, arc)):
            return False
        met = max(self.last(node, "enter", "join") for node in arc)
        for time, fault in reversed(list(enumerate(self.begun))):
            if fault["kind"] == "rewire" and self.running(fault) and time > met:
                if list(arc) in fault.get("add", []) + fault.get("remove", []):
                    return list(arc) in fault.get("add", [])
                if "topology" in fault and self.within(arc, fault["topology"]):
                    return arc in arcs_of(fault["topology"])
            if fault["kind"] == "schedule" and self.running(fault):
                turns = zip(
                    range(fault["at"], self.tick + 1, fault["period"]), itertools.cycle(fault["topologies"])
                )
                for tick, topology in reversed(list(turns)):
                    meeting = self.begun[met]
                    after_meeting = (tick, fault["order"]) > (meeting["at"], meeting.get("order", 0))
                    if after_meeting and self.within(arc, topology):
                        return arc in arcs_of(topology)
        later = self.begun[met]
        if later["kind"] == "enter":
            return arc in arcs_of(self.topology)
        if "hears" not in later:
            return True
        return sender in later["hears"] if later["node"] == receiver else receiver in later["tells"]

    def within(self, arc, topology):
        return all(node.isdigit() and int(node) < topology["n"] for node in arc)

    def link_faults(self, sender, receiver):
        """The kinds in force on an arc."""
        kinds = []
        for fault in self.begun:
            if fault["kind"] == "heal" and self.covers(fault, sender, receiver):
                kinds = [kind for kind in kinds if kind == "timeout"]
            elif "off" in fault and self.running(fault) and self.covers(fault, sender, receiver):
                phase = (self.tick - fault["at"]) % (fault["on"] + fault["off"])
                if phase < fault["on"]:
                    kinds.append(fault["kind"])
        return kinds

    def covers(self, fault, sender, receiver):
        if "groups" in fault and (sender in fault["groups"][0]) == (receiver in fault["groups"][0]):
            return False
        if "links" in fault:
            return [sender, receiver] in fault["links"]
        ends = {"in": [receiver], "out": [sender], "both": [sender, receiver]}[fault.get("direction", "both")]
        return "node" not in fault or fault["node"] in ends
