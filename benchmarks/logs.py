"""Measure what `keep_every` saves in writing a run, and costs in reading it, in CPU seconds.

The same inline run is stored in full and sparse: 8 agents on a complete graph, one of them equivocating, with
`trimmed-mean` and a box objective.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from threadpoolctl import threadpool_limits

import byzopt


def seconds(action: Callable[[], object]) -> float:
    began = time.process_time()
    action()
    return time.process_time() - began


def scenario(dimension: int, ticks: int, keep_every: int) -> dict[str, object]:
    return {
        "seed": 1,
        "ticks": ticks,
        "keep_every": keep_every,
        "dimension": dimension,
        "beta": 1,
        "rule": "trimmed-mean",
        "topology": {"kind": "complete", "n": 8},
        "objective": {"kind": "box", "lower": [-1] * dimension, "upper": [1] * dimension},
        "byzantine": [{"node": "7", "attack": "equivocate"}],
    }


def measure(tables: dict[str, object]) -> list[float]:
    """The log's megabytes, and then the time to run, to summarise, to read all states and to replay."""
    with tempfile.TemporaryDirectory() as parent:
        folder = Path(parent) / "run"
        times = [
            seconds(lambda: byzopt.run(tables, "inline", folder)),
            seconds(lambda: byzopt.load(folder).summary()),
            seconds(lambda: byzopt.load(folder).states),
            seconds(lambda: byzopt.replay(folder)),
        ]
        return [(folder / "ticks.log").stat().st_size / 1e6, *times]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dimension", type=int, default=10_000)
    parser.add_argument("--ticks", type=int, default=400)
    parser.add_argument("--repeats", type=int, default=3, help="the least of so many times is taken")
    arguments = parser.parse_args()
    print("| `keep_every` | log | run | summary | all states | replay |\n|---|---|---|---|---|---|")
    with threadpool_limits(1):
        for keep_every in (1, 10, 100):
            tables = scenario(arguments.dimension, arguments.ticks, keep_every)
            size, *times = map(min, zip(*(measure(tables) for _ in range(arguments.repeats)), strict=True))
            print(f"| {keep_every} | {size:,.1f} MB | {' | '.join(f'{each:.2f} s' for each in times)} |")


if __name__ == "__main__":
    main()
