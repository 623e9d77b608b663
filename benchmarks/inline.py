"""The inline engine beside the NumPy script that a researcher would write instead.

    python benchmarks/inline.py algorithms [--rounds 5] [--only WORDS]
    python benchmarks/inline.py shapes [--rounds 5] [--only WORDS]
    python benchmarks/inline.py large [--agents 100000]

Every row has β = 1, a random regular graph and one liar that sends a constant, and d = 2 unless it says
otherwise. The scripts are in `scripts.py`. Their final states are checked against byzopt's, except in rows
with `hull` or loss, where the script still takes the trimmed mean and loses nothing. "run" is the time from a
scenario that has been read to a closed log. "whole call" is `byzopt.run(...).summary()`, which adds drawing
the graph and the objectives, checking, finding X* and judging. The sides take turns. Times are CPU times, and
each figure is the median over the rounds.

`large` makes the whole call in a new process, at a tenth of the size and at the full size.
"""

import argparse
import itertools
import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scripts

import byzopt
from byzopt.algorithms import AgentView, Heard, State
from byzopt.coordinator.preparation import new_run
from byzopt.coordinator.trials import Trial
from byzopt.scenario.schema import Scenario, load_scenario

ROWS_OF_DATA = 5


class Plain(byzopt.Algorithm):
    """A user's DGD."""

    def update(self, agent: AgentView, state: State, heard: Heard) -> State:
        return {"x": agent.mix(state["x"], heard["x"]) - agent.step * agent.gradient(state["x"])}


class Batched(Plain):
    batched = True


# Each one's `[algorithm]`, and its script.
ALGORITHMS: dict[str, tuple[object, Callable[[scripts.Problem], np.ndarray]]] = {
    "subgradient": ("subgradient", scripts.subgradient),
    "DGD": ({"order": "dgd"}, scripts.dgd),
    "adapt-then-combine": ({"order": "adapt-then-combine"}, scripts.adapt_then_combine),
    "gradient-tracking": ("gradient-tracking", scripts.tracking),
    "rsa": ("rsa", scripts.rsa),
    "gradient-filter, cge": ("gradient-filter", scripts.cge),
    "gradient-filter, cwtm": ({"kind": "gradient-filter", "filter": "cwtm"}, scripts.cwtm),
    "sdfd": ({"kind": "sdfd", "auxiliary": scripts.AUXILIARY}, scripts.sdfd),
    "sdmmfd": ({"kind": "sdmmfd", "auxiliary": scripts.AUXILIARY}, scripts.sdmmfd),
    "push-sum": ("push-sum", scripts.push_sum),
    "admm": ("admm", scripts.admm),
    "choco": ("choco", scripts.choco),
    "a user's, batched": (Batched(), scripts.dgd),
    "a user's, plain": (Plain(), scripts.dgd),
}


class Row(NamedTuple):
    algorithm: str = "subgradient"
    rule: str = "trimmed-mean"
    problem: str = "box"
    agents: int = 200
    degree: int = 16
    ticks: int = 400
    dimension: int = 2
    loss: float = 0.0

    def __str__(self) -> str:
        notes = [self.algorithm, self.rule, self.problem, f"({self.agents:,}, {self.degree})"]
        notes += [f"d = {self.dimension:,}"] * (self.dimension != 2) + [f"{self.loss:.0%} loss"] * bool(
            self.loss
        )
        return ", ".join(filter(None, notes))


def algorithm_rows() -> Iterator[Row]:
    problems = ("quadratics", "constraint", "least squares")
    for name, rule, problem, agents in itertools.product(
        ALGORITHMS, ("trimmed-mean", "metropolis"), problems, (200, 2000)
    ):
        has_own_filter = name.startswith(("rsa", "gradient-filter", "sd", "push-sum", "admm", "choco"))
        is_users = name.startswith("a user's")
        if (has_own_filter or is_users) and rule == "metropolis":
            continue
        if not is_users or problem == "quadratics":
            yield Row(name, "" if has_own_filter else rule, problem, agents)


SHAPES = [
    Row(agents=8, degree=7),
    Row(agents=1000),
    Row(agents=1000, loss=0.2),
    Row(agents=20, degree=10, ticks=30, dimension=7850),
    Row(agents=10_000, degree=8, ticks=100),
    Row(rule="hull", agents=8, degree=7),
    Row(rule="hull", agents=10_000, degree=8, ticks=100),
]


def table_of(row: Row) -> dict[str, Any]:
    is_weighted = row.rule == "metropolis"
    table: dict[str, Any] = {
        "ticks": row.ticks,
        "dimension": row.dimension,
        "topology": {"kind": "regular", "n": row.agents, "degree": row.degree},
        "algorithm": ALGORITHMS[row.algorithm][0],
        "rule": {"kind": "mean", "weights": "metropolis"} if is_weighted else row.rule or "hull",
        "objective": "box" if row.problem == "box" else "quadratic",
        "byzantine": [{"node": "0", "attack": {"kind": "constant", "value": scripts.LIE}}],
        "fault": [{"kind": "loss", "rate": row.loss}] if row.loss else [],
    }
    if row.problem != "box":
        table["step"] = {"kind": "power", "scale": 0.002}
    if row.problem == "constraint":
        table["constraint"] = {"kind": "ball", "radius": 1}
    if row.problem == "least squares":
        data = np.random.default_rng(0).normal(size=(row.agents * ROWS_OF_DATA, row.dimension + 1))
        table["objective"] = {
            "kind": "least-squares",
            "features": data[:, 1:],
            "targets": data[:, 0],
            "weight": 1,
        }
    return table


def problem_of(row: Row, scenario: Scenario) -> scripts.Problem:
    names = list(scenario.graph)
    neighbours = np.array([sorted(map(int, scenario.graph.pred[name])) for name in names])

    def stacked(*keys: str) -> list[np.ndarray]:
        return [np.array([getattr(scenario.objectives[name], key) for name in names]) for key in keys]

    gradient: scripts.Map = scripts.box
    linear = None
    if row.problem == "least squares":
        features, targets = stacked("features", "targets")
        gradient = scripts.least_squares(features, targets)
        linear = features.mT @ features, np.einsum("nki,nk->ni", features, targets)
    elif row.problem != "box":
        q, b = stacked("q", "b")
        gradient, linear = scripts.quadratics(q, b), (q, -b)
    hear = scripts.hearing(neighbours)
    return scripts.Problem(
        np.array([scenario.start(name) for name in names]),
        [scenario.step.size(tick, row.ticks) for tick in range(row.ticks)],
        hear,
        scripts.metropolis(neighbours) if row.rule == "metropolis" else scripts.trimmed_mean(hear),
        gradient,
        scripts.unit_ball if scenario.constraint else lambda x: x,
        neighbours,
        linear,
    )


def cpu_seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def measure(row: Row, rounds: int) -> list[list[float]]:
    """For each round, the seconds of the script, the run and the whole call."""
    table = table_of(row)
    scenario = load_scenario(table)
    script = partial(ALGORITHMS[row.algorithm][1], problem_of(row, scenario))
    if row.rule != "hull" and not row.loss:
        np.testing.assert_allclose(Trial(scenario).states[1:], script()[-1, 1:], atol=1e-6, err_msg=str(row))

    def one_round() -> list[float]:
        rival = cpu_seconds(script)
        with tempfile.TemporaryDirectory() as folder:
            run = cpu_seconds(lambda: new_run(scenario, Path(folder), "inline").run())
        return [rival, run, cpu_seconds(lambda: byzopt.run(table, "inline").summary())]

    return [one_round() for _ in range(rounds if row.agents * row.dimension > 100 else 5 * rounds)]


def beside_script(rows: list[Row], rounds: int, only: str) -> None:
    warnings.simplefilter("ignore")
    print("| work | ticks | script, µs a step | run / script | whole call / script |\n|---|---|---|---|---|")
    for row in (row for row in rows if all(word in str(row) for word in only.split())):
        times = measure(row, rounds)
        rival = statistics.median(t[0] for t in times) * 1e6 / row.agents / row.ticks
        run, whole = (statistics.median(t[side] / t[0] for t in times) for side in (1, 2))
        print(f"| {row} | {row.ticks} | {rival:.3g} | {run:.2f} | {whole:.2f} |", flush=True)


def in_new_process(words: list[Any]) -> resource.struct_rusage:
    """What a Python command used, its own children included."""
    process = subprocess.Popen([sys.executable, *map(str, words)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{words} failed")
    return usage


def large(agents: int) -> None:
    print("| algorithm | agents | seconds | µs a step | peak MB |\n|---|---|---|---|---|")
    for algorithm, count in itertools.product(("subgradient", "gradient-tracking"), (agents // 10, agents)):
        table = json.dumps(table_of(Row(algorithm, agents=count, degree=8, ticks=100)))
        usage = in_new_process(["-c", f"import byzopt; byzopt.run({table}, 'inline').summary()"])
        seconds = usage.ru_utime + usage.ru_stime
        megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        print(f"| {algorithm} | {count:,} | {seconds:.1f} | {seconds * 1e4 / count:.2f} | {megabytes:,.0f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parts = parser.add_subparsers(required=True)
    for name, rows in (("algorithms", list(algorithm_rows())), ("shapes", SHAPES)):
        part = parts.add_parser(name)
        part.add_argument("--rounds", type=int, default=5)
        part.add_argument("--only", default="", help="only the rows that have all these words")
        part.set_defaults(work=partial(beside_script, rows))
    part = parts.add_parser("large")
    part.add_argument("--agents", type=int, default=100_000)
    part.set_defaults(work=large)
    options = vars(parser.parse_args())
    options.pop("work")(**options)


if __name__ == "__main__":
    main()
