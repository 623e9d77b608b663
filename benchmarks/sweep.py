"""A sweep on two workers beside one, and on a local Dask cluster.

    python benchmarks/sweep.py [--seeds 200] [--rounds 3]

The grid is 4 rules × 3 attacks × the seeds, on the demo with 100 ticks. The sides take turns, and each time
is the median over the rounds, by the wall clock, with the workers' start-up. It needs two idle cores.
The Dask cluster is up before its clock starts, and runs once.
"""

import argparse
import statistics
import tempfile
import time
from pathlib import Path
from typing import Any

from distributed import LocalCluster

import byzopt

TARGET = 1.6


def timed(seeds: int, **where: Any) -> tuple[float, bytes]:
    vary = {
        "ticks": [100],
        "rule": ["hull", "trimmed-mean", "krum", "mean"],
        "attack": ["equivocate", "gaussian", "dissensus"],
        "seed": range(seeds),
    }
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        result = byzopt.sweep(vary=vary, out=folder, progress=False, **where)
        seconds = time.perf_counter() - began
        if any(row["status"] != "finished" for row in result.rows):
            raise SystemExit(f"some cells failed: {result}")
        return seconds, Path(folder, "table.csv").read_bytes()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    rounds = [[timed(options.seeds, workers=n) for n in (1, 2)] for _ in range(options.rounds)]
    one, two = (statistics.median(sides[side][0] for sides in rounds) for side in (0, 1))
    tables = [{sides[side][1] for sides in rounds} for side in (0, 1)]
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        dask, table = timed(options.seeds, dask=cluster.scheduler_address)
    met = "met" if one / two >= TARGET else "missed"
    same = ["yes" if len(found | tables[0]) == 1 else "NO" for found in (*tables, {table})]
    print(
        f"| {12 * options.seeds} cells on | seconds | speed-up | target | same table |\n|---|---|---|---|---|"
    )
    print(f"| 1 worker | {one:.1f} | 1 | | {same[0]} |")
    print(f"| 2 workers | {two:.1f} | {one / two:.2f} | ≥ {TARGET}, {met} | {same[1]} |")
    print(f"| Dask, 2 workers | {dask:.1f} | {one / dask:.2f} | | {same[2]} |")


if __name__ == "__main__":
    main()
