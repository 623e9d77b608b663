"""Draw a random schedule from a seed: a scenario, and what is done to its run while it is live."""

import random
from dataclasses import dataclass
from typing import Any

from byzopt.attacks import Attack
from byzopt.core.catalog import built_in, ready_to_use
from byzopt.core.kinds import parameters
from byzopt.core.specs import Spec
from byzopt.faults.links import Fault, LinkFault
from byzopt.rules import Rule

# The files, beside the scenario, that `measured` and `trace` faults read.
_MATRIX, _TRACE = "links.csv", "trace.csv"
# These promise safety within β. The others are drawn too, since their runs must also replay.
SAFE_RULES = ("hull", "hull-cover", "hull-blocks", "centerpoint")
_JOINERS = ("j0", "j1", "j2")


@dataclass(frozen=True)
class SoakSchedule:
    scenario: Spec
    # The text of each file that its faults read, by name.
    files: dict[str, str]
    # In order. Each has the `tick` at which the run is held for it, and `do`: inject, signal or stop.
    actions: list[dict[str, Any]]


def draw(seed: int, engine: str) -> SoakSchedule:
    """One seed in three has only planned faults. On processes, another one in three sends real signals.

    One seed in four runs something else than the paper's update, and one in five has clocks.
    """
    dice = _Dice(seed, engine)
    schedule = dice.schedule(live=seed % 3 > 0, signals=engine == "process" and seed % 3 == 1)
    if seed % 4 == 3:
        schedule.scenario.update(dice.method(schedule))
    if seed % 5 == 4:
        schedule = dice.with_clocks(schedule)
    return schedule


class _Dice(random.Random):
    def __new__(cls, *_: object) -> "_Dice":
        return super().__new__(cls)

    def __init__(self, seed: int, engine: str) -> None:
        super().__init__(f"{engine} {seed}")
        self.engines = ["inline", engine, engine]
        self.ticks = self.randint(20, 60)
        self.d, self.beta = self.choice(
            [(1, 0), (1, 1), (1, 2), (2, 1), (2, 1), (2, 1), (2, 2), (3, 1), (5, 1)]
        )
        self.n = (self.d + 1) * self.beta + 2 + self.randint(2 if self.beta == 0 else 0, 2)
        self.names = [str(number) for number in range(self.n)]
        self.joiners = list(_JOINERS)

    def schedule(self, live: bool, signals: bool) -> SoakSchedule:
        liars = self.sample(self.names, self.choice([0, self.beta, self.beta, self.beta, self.beta + 1]))
        scenario = {
            "seed": self.randrange(10**6),
            "ticks": self.ticks,
            "dimension": self.d,
            "beta": self.beta,
            "spread": self.choice([10.0, 10.0, 10.0, 0.0, 1e-9, 1e150]),
            "topology": self.topology(),
            "rule": self.rule(),
            "objective": self.objective(),
            "network": {"max_age": self.choice([0, 0, 1, 4]), "timeout": 1.0 if signals else 10.0},
            "byzantine": [{"node": name, "attack": self.attack()} for name in liars],
            "fault": [self.fault(self.randrange(self.ticks)) for _ in range(self.randint(2, 9))],
        }
        actions = self.actions(signals) if live else []
        files = {
            name: "".join(",".join(row) + "\n" for row in rows)
            for name, rows in ((_MATRIX, self.matrix()), (_TRACE, self.trace()))
        }
        return SoakSchedule(scenario, files, actions)

    def matrix(self) -> list[list[str]]:
        names = [*self.names, *_JOINERS]
        return [["", *names], *([u, *(f"{self.random():.3f}" for _ in names)] for u in names)]

    def trace(self) -> list[list[str]]:
        """Its rows are for all arcs, for a node's or for one, and their times are in no order."""
        ends = self.choice([[], ["node"], ["sender", "receiver"]])
        rows = [["time", *ends, "loss", "delivery", "availability", "delay"]]
        for time in self.sample(range(100 * self.ticks), 20):
            numbers = self.random(), self.random(), self.randint(0, 1), self.uniform(0, 250)
            rows.append([str(time), *self.sample(self.names, len(ends)), *(f"{n:.3f}" for n in numbers)])
        return rows

    def actions(self, signals: bool) -> list[dict[str, Any]]:
        last = self.ticks - 1
        ticks = self.choices(range(last), k=self.randint(1, 5))
        actions: list[dict[str, Any]] = [
            {"tick": tick, "do": "inject", "fault": self.fault(tick + self.choice([0, 0, 0, 1]))}
            for tick in ticks
        ]
        for _ in range(self.randint(1, 3) * signals):
            tick, node = self.randrange(last), self.choice(self.names)
            sent = {"node": node, "signal": self.choice(["SIGKILL", "SIGSTOP"]), "delay": self.random() / 50}
            # Some are woken before the time-out, and some just about then.
            sent["wake"] = self.choice([None, 0.2, self.uniform(0.9, 1.3)])
            actions.append({"tick": tick, "do": "signal", **sent})
            if self.random() < 0.5:
                at = self.randint(tick + 1, last)
                actions.append(
                    {"tick": at, "do": "inject", "fault": {"kind": "restart", "node": node, "at": at}}
                )
        actions.sort(key=lambda action: action["tick"])
        if self.random() < 0.6:
            # `torn` is how many bytes the log then loses, as if the coordinator had died while writing.
            ending = {"torn": self.choice([0, 0, 7]), "engine": self.choice(self.engines)}
            actions.append({"tick": self.randint(max(actions[-1]["tick"], 1), last), "do": "stop", **ending})
        return actions

    def topology(self) -> Spec:
        n, degree = self.n, self.randint(max(self.n - 3, 1), self.n - 1)
        choices: list[Spec] = [
            {"kind": "complete"},
            {"kind": "complete"},
            {"kind": "circulant", "degree": degree},
            {"kind": "random", "degree": degree},
            {"kind": "random", "p": 0.85},
            {"kind": "ring", "degree": (n - 1) // 2 * 2},
            {"kind": "geometric", "radius": 0.9},
        ]
        return {**self.choice(choices), "n": n}

    def rule(self) -> Spec:
        others = [kind for kind in built_in(Rule) if kind not in SAFE_RULES]
        safe = [kind for kind in SAFE_RULES if kind != "centerpoint" or self.d == 2]
        kind = self.choice(others if self.random() < 0.2 else ["hull", *safe])
        return {"kind": kind, "block": self.randint(1, 2)} if kind == "hull-blocks" else {"kind": kind}

    def method(self, schedule: SoakSchedule) -> Spec:
        """The tables that give a schedule another algorithm, and perhaps weights or a constraint."""
        algorithms: list[Spec] = [
            {"order": self.choice(["dgd", "adapt-then-combine"]), "momentum": self.choice([0.0, 0.9])},
            {"kind": "gradient-tracking"},
            {"kind": self.choice(["sdfd", "sdmmfd"])},
            {"kind": self.choice(["rsa", "push-sum", "admm", "choco"])},
            {"kind": "gradient-filter", "filter": self.choice(["cge", "cwtm"])},
        ]
        tables: Spec = {"algorithm": self.choice(algorithms)}
        if self.random() < 0.3:
            tables["rule"] = {"kind": self.choice(["mean", "ios", "clipped-gossip"]), "weights": "metropolis"}
        if self.random() < 0.3:
            tables["constraint"] = {"kind": "box", "lower": -5, "upper": 5}
        if "per-vector" in repr(schedule):
            # That attack is drawn on x, which not every algorithm sends.
            tables["algorithm"] = {"kind": "gradient-tracking"}
        return tables

    def with_clocks(self, schedule: SoakSchedule) -> SoakSchedule:
        """Add clocks, and replace each rule and attack that keeps state between ticks.

        A kill makes a tick run twice, and they would not repeat themselves in it.
        """
        clock = {"period": self.choice([100, [40, 250]]), "offset": [0, 100], "drift": [-1e4, 1e4]}
        clock |= {
            "compute": self.choice([0, 20]),
            "accept": self.choice(["newest", "newest", "round", "quorum"]),
        }

        def mended(item: Any) -> Any:
            if not isinstance(item, dict):
                return list(map(mended, item)) if isinstance(item, list) else item
            for family, plain in ((Rule, "hull"), (Attack, "equivocate")):
                if getattr(built_in(family).get(item.get("kind", "")), "remembers", False):
                    return {"kind": plain}
            return {key: mended(value) for key, value in item.items() if key != "max_age"}

        return SoakSchedule(
            mended(schedule.scenario) | {"clock": clock}, schedule.files, mended(schedule.actions)
        )

    def objective(self) -> Spec:
        box = {"lower": [-1] * self.d, "upper": [1] * self.d}
        choices: list[Spec] = [
            {"kind": "zero"},
            {"kind": "box", **box},
            {"kind": "redundant", "k": 1, **box},
            {"kind": "ball", "center": self.vector(), "radius": 1.0},
        ]
        return self.choice(choices)

    def vector(self, scale: float = 10.0) -> list[float]:
        return [scale * self.uniform(-1, 1) for _ in range(self.d)]

    def attack(self) -> Spec:
        kind = self.choice(list(ready_to_use(Attack)))
        settings: dict[str, Spec] = {
            "constant": {"value": self.vector(self.choice([1.0, 100.0, 1e18, 1.7e308]))},
            "flood": {"messages": self.choice([5, 32, 33, 300])},
            "gaussian": {"sigma": self.choice([1e-7, 1.0, 200.0]), "relative": self.random() < 0.5},
            "oversized": {"size": self.choice([1, 5000])},
            "rule-aware": {"trials": 3, "goal": self.choice(["disagreement", "drag", "loss"])},
            "stale": {"delay": self.randint(1, 5)},
        }
        rests = {"on": self.randint(1, 4), "off": self.randint(1, 4)} if self.random() < 0.25 else {}
        return {"kind": kind, **settings.get(kind, {}), **rests}

    def arcs(self) -> list[list[str]]:
        return [self.sample(self.names, 2) for _ in range(self.randint(1, 4))]

    def fault(self, at: int) -> Spec:
        kinds = built_in(Fault)
        kind = self.choice([name for name in kinds if name != "join" or self.joiners])
        fault: Spec = {"kind": kind, "at": at}
        takes = parameters(kinds[kind])
        if "until" in takes and self.random() < 0.7:
            fault["until"] = at + self.randint(1, 15)
        if "links" in takes:
            direction = self.choice(["in", "out", "both"])
            choices: list[Spec] = [{}, {"links": self.arcs()}, {"node": self.node(), "direction": direction}]
            fault |= self.choice(choices)
        elif "node" in takes:
            fault["node"] = self.node()
        if issubclass(kinds[kind], LinkFault) and self.random() < 0.25:
            fault |= {"on": self.randint(1, 3), "off": self.randint(1, 3)}
        return fault | (self.joiner() if kind == "join" else self.settings().get(kind, {}))

    def node(self) -> str:
        return self.choice(self.names)

    def joiner(self) -> Spec:
        some = {"hears": self.sample(self.names, self.n - 1), "tells": self.sample(self.names, 2)}
        attack = {"attack": self.attack()} if self.random() < 0.4 else {}
        return {"node": self.joiners.pop(0), **(some if self.random() < 0.5 else {}), **attack}

    def settings(self) -> dict[str, Spec]:
        """For each kind of fault that takes any of its own."""
        rate, yes = self.choice([0.05, 0.3, 0.7, 1.0]), self.random() < 0.5
        shape = self.choice(["normal", "uniform", "exponential", "pareto"])
        quantity = self.choice(["loss", "delivery", "delay"])
        return {
            "bandwidth": {"kbps": self.uniform(0.5, 6), "queue": self.randint(0, 4)},
            "burst": {"enter": 0.3, "leave": 0.4},
            "byzantine": {"attack": self.attack()},
            "corrupt": {"rate": rate / 4, "checksum": yes},
            "delay": {"ms": self.uniform(0, 300), "jitter": self.uniform(0, 100), "distribution": shape},
            "duplicate": {"rate": rate},
            "loss": {"rate": rate},
            "measured": {"matrix": _MATRIX, "quantity": quantity, "scale": 250 if quantity == "delay" else 1},
            "partition": {"groups": [self.sample(self.names, self.n // 2)], "one_way": yes},
            "pause": {"silent": yes},
            "reorder": {"rate": rate, "depth": self.randint(1, 3)},
            "restart": {"fresh": yes},
            "rewire": {"topology": self.topology()} if yes else {"add": self.arcs(), "remove": self.arcs()},
            "schedule": {"topologies": [self.topology(), self.topology()], "period": self.randint(1, 6)},
            "slow": {"every": self.randint(2, 4)},
            "trace": {"file": _TRACE, "quantity": self.choice([quantity, "availability"]), "unit": "ms"},
        }
