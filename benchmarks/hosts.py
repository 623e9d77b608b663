"""The coordinator's CPU time with agents on a few hosts, beside that with a connection to each agent.

    python benchmarks/hosts.py [--agents 1000] [--hosts 4] [--ticks 50] [--timeout 3]

The scenario is that of ticks.py, with in-degree 8. The hosts are `byzopt node` processes on loopback, with
TCP and CURVE. The direct side is `byzopt run`, whose ipc sockets, with no encryption and no heartbeats, are
the cheapest direct connections that there are. The CPU time is that of all the coordinator's threads, from
the kernel. The sides run one after the other, and must reach the same states. 1,000 agents need about 8 GB.
"""

import argparse
import contextlib
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil
import tomli_w
from ticks import scenario

import byzopt

DEGREE = 8
WARM_TICKS = 3
TARGET = 0.25
MB = 2**20


class Figures(NamedTuple):
    """CPU times are in µs for each agent and tick."""

    startup: float
    rate: float
    coordinator: float
    supervisors: float
    agent: float
    own_megabytes: float
    false_alarms: int
    states: bytes


def cpu(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def measure(folder: Path, name: str, commands: list[list[str]], ticks: int) -> Figures:
    """The first command is the coordinator's, and any others are the hosts'."""
    with contextlib.ExitStack() as cleanup:
        processes = []
        for index, words in enumerate(commands):
            log = cleanup.enter_context((folder / f"{name}-{index}.log").open("w"))
            command = [sys.executable, "-P", "-m", "byzopt", *words]
            # Linux schedules each session apart, so a host's share of the CPU is its own.
            apart = words[0] == "node"
            processes.append(
                psutil.Popen(command, cwd=folder, stdout=log, stderr=log, start_new_session=apart)
            )
            cleanup.callback(processes[-1].wait)
            cleanup.callback(lambda process=processes[-1]: process.poll() is None and process.terminate())
        while not all((folder / name / file).exists() for file in ("control.json", "run.json")):
            if any(process.poll() is not None for process in processes):
                sys.exit("".join(path.read_text() for path in sorted(folder.glob(f"{name}-*.log"))))
            time.sleep(0.1)
        live = byzopt.connect(folder / name)
        live.step(WARM_TICKS)
        if any(node["role"] == "crashed" for node in live.status()["nodes"]):
            sys.exit("Healthy agents were taken for dead. Is the machine busy? Raise --timeout.")
        agents = [psutil.Process(node["pid"]) for node in live.status()["nodes"] if node["pid"]]
        groups = (agents, processes[1:], processes[:1])
        before = [cpu(group) for group in groups]
        began = time.perf_counter()
        live.step(ticks)
        seconds = time.perf_counter() - began
        coordinator, supervisors, agent = (
            1e6 * (cpu(group) - start) / ticks / len(agents)
            for group, start in zip(reversed(groups), reversed(before), strict=True)
        )
        own = max(process.memory_full_info().uss for process in agents[1:20]) / MB
        live.stop()
        for process in processes:
            process.wait(120)
    run = byzopt.load(folder / name)
    return Figures(
        startup=run.summary()["startup_seconds"],
        rate=ticks / seconds,
        coordinator=coordinator,
        supervisors=supervisors,
        agent=agent,
        own_megabytes=own,
        false_alarms=sum(event["event"] in ("detected", "timed out") for event in run.events),
        states=run.states.tobytes(),
    )


def show(label: str, figures: Figures) -> None:
    cells = [
        label,
        f"{figures.coordinator:.1f}",
        f"{figures.supervisors:.0f}",
        f"{figures.agent:.0f}",
        f"{figures.own_megabytes:.1f}",
        f"{figures.startup:.1f}",
        f"{figures.rate:.3g}",
        f"{figures.false_alarms}",
    ]
    print(f"| {' | '.join(cells)} |", flush=True)


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--agents", type=int, default=1000)
    parser.add_argument("--hosts", type=int, default=4)
    parser.add_argument("--ticks", type=int, default=50)
    parser.add_argument(
        "--timeout", type=float, default=3.0, help="the scenario's; raise it on a busy machine"
    )
    options = parser.parse_args()
    print(f"{options.agents:,} agents. CPU times are in µs for each agent and tick.\n")
    print(
        "| connections | coordinator | supervisors | agent | agent's own memory, MB | start-up, s | ticks/s "
        "| false alarms |\n" + "|---" * 8 + "|"
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tables = scenario(options.agents, DEGREE, 10**6, network={"timeout": options.timeout})
        (folder / "s.toml").write_text(tomli_w.dumps(tables))
        keys = ["keys", "s.toml", "-o", "keys", "--hosts", str(options.hosts)]
        subprocess.run(
            [sys.executable, "-P", "-m", "byzopt", *keys], cwd=folder, check=True, capture_output=True
        )
        address = f"127.0.0.1:{free_port()}"
        coordinator = ["coordinator", "s.toml", "--key", "keys/coordinator.key", "--listen", address]
        nodes = [["node", address, "--key", f"keys/host-{n + 1}.key"] for n in range(options.hosts)]
        commands = [[*coordinator, "--out", "hosted", "--paused"], *nodes]
        hosted = measure(folder, "hosted", commands, options.ticks)
        show(f"{options.hosts} hosts", hosted)
        commands = [["run", "s.toml", "--engine", "process", "--out", "direct", "--paused"]]
        direct = measure(folder, "direct", commands, options.ticks)
        show("direct", direct)
    ratio = hosted.coordinator / direct.coordinator
    print(
        f"\nThe coordinator's CPU time with hosts is {ratio:.2f} of that without (target: {TARGET} at most)."
    )
    if hosted.states != direct.states:
        sys.exit("The two runs' states differ.")
    print("The two runs' states are the same, bit for bit.")


if __name__ == "__main__":
    main()
