"""The tick rate in containers beside the local process engine, and the image's size. It needs Docker.

    python -m benchmarks.containers [--rounds 9]

The scenarios are those of ticks.py. Both clusters are up at once, and take turns while the other is held.
Each figure is the median over the rounds, by the wall clock. The image is built as for the container tests.
"""

import argparse
import time

import byzopt
from benchmarks.ticks import HEADING, row, scenario
from tests.deploy.testbed import DockerTestbed, inspect

# agents, in-degree, ticks
SIZES = [(8, 7, 500), (32, 8, 100)]


def rate(live: byzopt.Handle, ticks: int) -> float:
    began = time.perf_counter()
    live.step(ticks)
    return ticks / (time.perf_counter() - began)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=9)
    rounds = parser.parse_args().rounds
    print(HEADING)
    with DockerTestbed() as testbed:
        for agents, degree, ticks in SIZES:
            tables = scenario(agents, degree, 10**6, network={"timeout": 30})
            with testbed.compose(f"n{agents}", tables) as cluster:
                remote = cluster.hold()
                with byzopt.start(tables, paused=True) as local:
                    local.step(0)
                    rates = [(rate(remote, ticks), rate(local, ticks)) for _ in range(rounds)]
                    if remote.stop().states.tobytes() != local.stop().states.tobytes():
                        raise SystemExit("the containers' states differ from the local ones")
            row(f"ticks/s, {agents} containers, beside local processes", rates, 0.6)
        size, base = (inspect(name)["Size"] / 1e6 for name in (cluster.image, testbed.base))
        print(f"\nThe image has {size:.0f} MB, of which {base:.0f} MB are the base.")


if __name__ == "__main__":
    main()
