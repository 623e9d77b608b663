"""The tick rate in containers beside the bare barrier in those same containers, and the image's size.

    python -m benchmarks.containers [--rounds 9]

It needs Docker. The scenario is the smallest of ticks.py. The run and floor.py take turns, and the run is
held during the floor's. The floor has the same network, but no encryption. Each figure is the median over the
rounds, by the wall clock. The image is built as for the container tests.
"""

import argparse
import json
import subprocess
import time
from pathlib import Path

import byzopt
from benchmarks.ticks import HEADING, row, scenario
from tests.deploy.testbed import Cluster, DockerTestbed, inspect

AGENTS, DEGREE, TICKS = 8, 7, 1000
FLOOR = Path(__file__).with_name("floor.py").read_text("utf-8")


def rate(live: byzopt.Handle) -> float:
    began = time.perf_counter()
    live.step(TICKS)
    return TICKS / (time.perf_counter() - began)


def floor_rate(cluster: Cluster) -> float:
    coordinator = cluster.container("coordinator")
    parts = [*(found for found in cluster("ps", "-q").split() if found != coordinator), coordinator]
    networks = (inspect(part)["NetworkSettings"]["Networks"] for part in parts)
    hosts = [found[f"{cluster.project}_cluster"]["IPAddress"] for found in networks]
    words = ["timeout", "300", "python", "-c", FLOOR, str(AGENTS), str(DEGREE), str(TICKS)]
    processes = [
        subprocess.Popen(["docker", "exec", part, *words, str(number), *hosts], stdout=subprocess.PIPE)
        for number, part in enumerate(parts)
    ]
    *_, printed = (process.communicate()[0] for process in processes)
    return json.loads(printed)["ticks_per_second"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=9)
    rounds = parser.parse_args().rounds
    tables = scenario(AGENTS, DEGREE, 10**6, network={"timeout": 30})
    with DockerTestbed() as testbed:
        with testbed.compose("barrier", tables, "--spares", "0") as cluster:
            live = cluster.hold()
            rates = [(rate(live), floor_rate(cluster)) for _ in range(rounds)]
            inline = byzopt.run(tables | {"ticks": rounds * TICKS}, "inline")
            if live.stop().states.tobytes() != inline.states.tobytes():
                raise SystemExit("the containers' states differ from the inline engine's")
        print(HEADING)
        row(f"ticks/s, {AGENTS} containers, beside the floor in them", rates, 0.7)
        size, base = (inspect(name)["Size"] / 1e6 for name in (cluster.image, testbed.base))
        print(f"\nThe image has {size:.0f} MB, of which {base:.0f} MB are the base.")


if __name__ == "__main__":
    main()
