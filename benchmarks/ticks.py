"""The tick rate and start-up beside the bare barrier in floor.py, and what the engines and loss cost.

    python benchmarks/ticks.py [--rounds 9]

Runs have d = 2, β = 1, the hull rule, an equivocating liar and logging on. The objectives pull different
ways, so the agents never quite agree and the rule never has an easy tick. The sides take turns, by the wall
clock. Each figure is the median over the rounds, and the ratio is the median of each round's own.
"""

import argparse
import json
import math
import statistics
import subprocess
import sys
from pathlib import Path
from typing import Any

import byzopt

# agents, in-degree, ticks
SIZES = [(8, 7, 1000), (32, 8, 250), (256, 8, 40)]
HEADING = "| measure | this | beside | ratio | range | target |\n|---|---|---|---|---|---|"


def scenario(agents: int, degree: int, ticks: int, **tables: Any) -> dict[str, Any]:
    return {
        "ticks": ticks,
        "topology": {"kind": "circulant", "n": agents, "degree": degree},
        "agents": {
            str(i): {"objective": {"kind": "ball", "center": [50 * math.cos(i), 50 * math.sin(i)]}}
            for i in range(agents)
        },
        "byzantine": [{"node": "0", "attack": "equivocate"}],
        **tables,
    }


def floor(*size: int) -> dict[str, float]:
    words = [sys.executable, str(Path(__file__).with_name("floor.py")), *map(str, size)]
    return json.loads(subprocess.run(words, check=True, capture_output=True, timeout=600).stdout)


def ours(*size: int, engine: str = "process", **tables: Any) -> dict[str, float]:
    run = byzopt.run(scenario(*size, **tables), engine)
    if len(run.events) > 1:
        raise SystemExit(f"the machine is too busy to measure on: {run.events[0]}")
    return run.summary()


def paired(
    results: list[dict[str, dict[str, float]]], this: str, beside: str, key: str = "ticks_per_second"
) -> list[tuple[float, float]]:
    return [(result[this][key], result[beside][key]) for result in results]


def row(what: str, pairs: list[tuple[float, float]], target: float, *, at_most: bool = False) -> None:
    first, second = map(statistics.median, zip(*pairs, strict=True))
    ratios = [this / beside for this, beside in pairs]
    ratio, spread = statistics.median(ratios), f"{min(ratios):.2f} to {max(ratios):.2f}"
    met = ratio <= target if at_most else ratio >= target
    goal = f"{'≤' if at_most else '≥'} {target:g}, {'met' if met else 'missed'}"
    print(f"| {what} | {first:.4g} | {second:.4g} | {ratio:.2f} | {spread} | {goal} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=9)
    rounds = parser.parse_args().rounds
    print(HEADING)
    for size in SIZES:
        sides = {"ours": lambda size=size: ours(*size), "floor": lambda size=size: floor(*size)}
        if size == SIZES[0]:
            sides["inline"] = lambda size=size: ours(*size, engine="inline")
            sides["lossy"] = lambda size=size: ours(*size, fault=[{"kind": "loss", "rate": 0.2}])
        results = [{name: side() for name, side in sides.items()} for _ in range(rounds)]
        row(f"ticks/s, {size[0]} agents, beside the floor", paired(results, "ours", "floor"), 0.8)
        if size == SIZES[0]:
            row("ticks/s, 8 agents, inline beside process", paired(results, "inline", "ours"), 3)
            row("ticks/s, 8 agents, 20% loss beside none", paired(results, "lossy", "ours"), 0.8)
        if size == SIZES[-1]:
            what = f"start-up in s, {size[0]} agents, beside the floor"
            row(what, paired(results, "ours", "floor", "startup_seconds"), 3, at_most=True)


if __name__ == "__main__":
    main()
