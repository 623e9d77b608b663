"""Measure how long byzopt takes to refuse input that is over a limit, and with how much memory.

    python benchmarks/refusals.py [--quick] [CASE...]

Each case is one command in a process of its own. Its CPU time includes starting Python, so the first case,
a tiny scenario with a misspelt key, shows what any refusal costs.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

GRAPH = 'ticks = 30000\n[topology]\nkind = "complete"\nn = 8\n'
LONG_KEY = "a." * 100_000 + "a"
RUN = ["run", "input.toml", "--engine", "inline"]
INJECT = """
import byzopt
with byzopt.start(engine="inline", paused=True) as live:
    try:
        live.inject("loss", rate=0.5, links=[["0", "1"] for _ in range(10**6)])
    except byzopt.InputError:
        raise SystemExit(2)
"""


def faults(count: int, keys: str) -> str:
    return GRAPH + "".join(f"[[fault]]\nat = {i}\n{keys.format(i)}\n" for i in range(count))


def sweep(vary: str) -> str:
    return f'[scenario.topology]\nkind = "complete"\nn = 8\n[vary]\n{vary}'


# Each case's file, and the arguments of `byzopt`. With none, the file is a Python script.
CASES: dict[str, tuple[Callable[[], str], list[str]]] = {
    "misspelt-key": (lambda: "tick = 1\n" + GRAPH, RUN),
    "long-key": (lambda: f"{LONG_KEY} = 1", RUN),
    "long-key-in-set": (lambda: GRAPH, [*RUN, "--set", f"{LONG_KEY[-100_001:]}=1"]),
    "long-key-in-sweep": (lambda: sweep(f"{LONG_KEY} = [1]"), ["sweep", "input.toml"]),
    "many-axes": (
        lambda: sweep("".join(f'k{i} = "1..99999"\n' for i in range(999))),
        ["sweep", "input.toml"],
    ),
    "deep-nesting": (lambda: "a = " + "[" * 100_000 + "]" * 100_000, RUN),
    "huge-array": (lambda: "a = [" + "1," * 30_000_000 + "]", RUN),
    "million-links": (lambda: faults(1, 'kind = "heal"\nlinks = [' + '["0","1"],' * 10**6 + "]"), RUN),
    "million-links-injected": (lambda: INJECT, []),
    "100000-faults": (lambda: faults(100_000, 'kind = "heal"'), RUN),
    "20000-losses": (lambda: faults(20_000, 'kind = "loss"\nrate = 0.1'), RUN),
    "20000-joins": (lambda: faults(20_000, 'kind = "join"\nnode = "new {}"'), RUN),
}


def write(case: str, path: Path) -> None:
    path.write_text(CASES[case][0]())


def measure(case: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        # A child inherits its parent's peak of memory, so the large texts are made elsewhere.
        writer = multiprocessing.Process(target=write, args=(case, Path(folder, "input.toml")))
        writer.start()
        writer.join()
        arguments = ["-m", "byzopt", *CASES[case][1]] if CASES[case][1] else ["input.toml"]
        child = subprocess.Popen([sys.executable, *arguments], cwd=folder, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    outcome = "refused" if child.returncode == 2 else f"NOT REFUSED: exit code {child.returncode}"
    return f"{case:24}{usage.ru_utime + usage.ru_stime:6.2f} s{usage.ru_maxrss // 1024:6} MB  {outcome}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--quick", action="store_true", help="only the first three cases")
    options = parser.parse_args()
    for name in options.cases or list(CASES)[: 3 if options.quick else None]:
        print(measure(name), flush=True)
