"""What clocks cost: an inline update beside a lockstep one and beside SimPy, and the process engine's rate.

    pip install simpy
    python benchmarks/clocks.py [--rounds 5]

The agents take the trimmed mean of 16 neighbours, or of up to 8 as processes, and step on a quadratic. Their
clocks are spread over a whole period and messages take no time, so that updates wait for one another as much
as they can. The SimPy model does the same with NumPy, and logs nothing. Each time is that of a longer run
less that of a shorter one, which leaves the start-up out. It is CPU time, but for processes. The sides take
turns, and each figure is the median over the rounds.
"""

import argparse
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import simpy

import byzopt

AGENTS, DEGREE, PERIOD = 1000, 16, 100.0
CLOCK = {"clock": {"offset": [0, PERIOD], "drift": [-50, 50]}}


def emulate(ticks: int, engine: str, agents: int, degree: int, **tables: Any) -> None:
    topology = {"kind": "circulant", "n": agents, "degree": degree}
    objective = {"kind": "quadratic", "q": 1, "b": -1}
    table = {"topology": topology, "dimension": 2, "rule": "trimmed-mean", "objective": objective}
    byzopt.run(table | {"ticks": ticks} | tables, engine)


def simulate(ticks: int) -> None:
    rng, world = np.random.default_rng(0), simpy.Environment()
    states = rng.uniform(-10, 10, (AGENTS, 2))
    inboxes = np.repeat(states[:, None], DEGREE, axis=1)

    def agent(number: int) -> Iterator[simpy.Event]:
        period, slots = PERIOD * (1 + rng.uniform(-50, 50) / 1e6), np.arange(DEGREE)
        receivers = (number + 1 + slots) % AGENTS
        yield world.timeout(rng.uniform(0, PERIOD))
        for count in range(ticks):
            inboxes[receivers, slots] = states[number]
            yield world.timeout(period)
            mixed = (np.sort(inboxes[number], axis=0)[1:-1].sum(axis=0) + states[number]) / (DEGREE - 1)
            states[number] = mixed - (mixed - 1) / (count + 1)

    for number in range(AGENTS):
        world.process(agent(number))
    world.run()


def microseconds(run: Callable[[int], None], ticks: int, agents: int, clock: Callable[[], float]) -> float:
    """For one agent's update."""
    times = [clock()]
    for length in (5, 5 + ticks):
        run(length)
        times.append(clock())
    return float(np.diff(times, 2)[0]) / ticks / agents * 1e6


def compare(engine: str, agents: int, ticks: int, rounds: int, **tables: Any) -> None:
    degree, clock = (
        (DEGREE, time.process_time) if engine == "inline" else (min(agents - 1, 8), time.perf_counter)
    )
    lockstep = partial(emulate, engine=engine, agents=agents, degree=degree, **tables)
    sides = [lockstep, partial(lockstep, **CLOCK)]
    for run in sides:
        run(2)
    times = [[microseconds(run, ticks, agents, clock) for run in sides] for _ in range(rounds)]
    plain, timed = map(statistics.median, zip(*times, strict=True))
    ratio = statistics.median(second / first for first, second in times)
    work = ", ".join([engine, f"{agents:,} agents", *tables.values()])
    print(f"| {work} | {plain:.3g} | {timed:.3g} | {ratio:.2f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    print("| work | lockstep, µs | own clocks, µs | ratio |\n|---|---|---|---|")
    compare("inline", AGENTS, 1000, rounds)
    compare("inline", AGENTS, 300, rounds, algorithm="gradient-tracking")
    simulated = statistics.median(
        microseconds(simulate, 15, AGENTS, time.process_time) for _ in range(rounds)
    )
    print(f"| SimPy, {AGENTS:,} agents | | {simulated:.3g} | |")
    for agents, ticks in ((8, 1000), (32, 250), (256, 40)):
        compare("process", agents, ticks, rounds)


if __name__ == "__main__":
    main()
