"""What an agent and an arc cost, up to 1,000 agents, and whether the coordinator's memory grows with time.

    python benchmarks/scale.py

The scenarios are those of ticks.py. CPU time and memory come from the kernel, by way of psutil.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import psutil
import tomli_w
from ticks import scenario

import byzopt

# agents, in-degree, ticks
SIZES = [(64, 4, 150), (64, 8, 150), (64, 12, 100), (1000, 8, 15)]
MB = 2**20


def cpu(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def measure(agents: int, degree: int, ticks: int) -> None:
    with byzopt.start(scenario(agents, degree, 10**6), paused=True) as live:
        live.step(3)
        honest = [psutil.Process(node["pid"]) for node in live.status()["nodes"] if node["role"] == "honest"]
        before, began = (cpu(honest), cpu([psutil.Process()])), time.perf_counter()
        live.step(ticks)
        seconds, own = time.perf_counter() - began, cpu([psutil.Process()]) - before[1]
        each = (cpu(honest) - before[0]) / len(honest)
        memory = [agent.memory_full_info() for agent in honest[:20]]
        run = live.stop()
    figures = [
        f"{agents:,}",
        f"{degree}",
        f"{run.summary()['startup_seconds']:.1f}",
        f"{ticks / seconds:.3g}",
        f"{1e6 * each / ticks:.0f}",
        f"{1e6 * own / ticks / agents:.0f}",
        f"{max(m.rss for m in memory) / MB:.1f}",
        f"{max(m.uss for m in memory) / MB:.1f}",
        f"{sum(event['event'] in ('detected', 'timed out') for event in run.events)}",
    ]
    print(f"| {' | '.join(figures)} |", flush=True)


def coordinator_peak(ticks: int) -> float:
    """The peak resident MB of `byzopt run`, to its very end."""
    code = (
        "import resource, sys; from byzopt.cli.main import main; main(sys.argv[1:], standalone_mode=False); "
        "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "s.toml").write_text(tomli_w.dumps(scenario(8, 7, ticks)))
        words = [sys.executable, "-c", code, "run", "s.toml"]
        done = subprocess.run(words, cwd=folder, check=True, capture_output=True, text=True)
    return int(done.stdout.split()[-1]) * (1 if sys.platform == "darwin" else 1024) / MB


def main() -> None:
    # The runs are stopped long before their last tick.
    warnings.filterwarnings("ignore", "the log will take")
    # First, since a child's peak starts from its parent's size.
    short, long = coordinator_peak(1_000), coordinator_peak(10_000)
    print(f"Coordinator's peak: {short:.1f} MB at 1,000 ticks, {long:.1f} MB at 10,000: {long / short:.3f}\n")
    print(
        "| agents | in-degree | start-up, s | ticks/s | agent, CPU µs a tick | coordinator, CPU µs an agent "
        "a tick | agent resident, MB | of which its own, MB | false alarms |\n" + "|---" * 9 + "|"
    )
    for size in SIZES:
        measure(*size)


if __name__ == "__main__":
    main()
