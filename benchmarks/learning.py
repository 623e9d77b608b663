"""Time softmax learning beside a plain NumPy loop that does the same, in CPU seconds.

Both read the CSV, split it among 12 agents, run the trimmed mean against two Gaussian liars, and measure
the accuracy. byzopt also checks the scenario and stores the run, as a sparse log. It needs mlxtend, or with
--quick, scikit-learn.
"""

import argparse
import runpy
import shutil
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import byzopt
from byzopt.objectives.samples import plain

EXAMPLES = Path(__file__).parents[1] / "examples" / "learning"
AGENTS, LIARS, CLASSES, BATCH, SIGMA = 12, 2, 10, 32, 200


def numpy_loop(scenario: Path) -> float:
    """What a researcher would write. Returns the honest agents' mean accuracy."""
    settings = tomllib.loads(scenario.read_text(encoding="utf-8"))
    rng, honest = np.random.default_rng(settings["seed"]), AGENTS - LIARS
    table = np.loadtxt(scenario.with_suffix(".csv"), delimiter=",", skiprows=1)
    features, labels = np.column_stack([table[:, :-1], np.ones(len(table))]), table[:, -1].astype(int)
    test, train = np.split(rng.permutation(len(table)), [len(table) // 5])
    shares = []
    for label in range(CLASSES):
        rows = train[labels[train] == label]
        shares.append(np.split(rows, (rng.dirichlet(np.ones(AGENTS)).cumsum()[:-1] * len(rows)).astype(int)))
    owned = [np.concatenate(pieces) for pieces in zip(*shares, strict=True)]
    states = np.zeros((honest, CLASSES * features.shape[1]))
    for tick in range(settings["ticks"]):
        step, following = settings["step"]["scale"] / (tick + 1) ** settings["step"]["power"], []
        for agent in range(honest):
            lies = rng.normal(0, SIGMA, (LIARS, states.shape[1]))
            heard = np.sort(np.vstack([np.delete(states, agent, axis=0), lies]), axis=0)[LIARS:-LIARS]
            mixed = (states[agent] + heard.sum(axis=0)) / (len(heard) + 1)
            batch = rng.choice(owned[agent], BATCH)
            scores = features[batch] @ mixed.reshape(CLASSES, -1).T
            errors = np.exp(scores - scores.max(axis=1, keepdims=True))
            errors /= errors.sum(axis=1, keepdims=True)
            errors[np.arange(BATCH), labels[batch]] -= 1
            following.append(mixed - step * (errors.T @ features[batch]).ravel() / BATCH)
        states = np.array(following)
    guesses = (states.reshape(honest, CLASSES, -1) @ features[test].T).argmax(axis=1)
    return float((guesses == labels[test]).mean())


def inline(scenario: Path) -> float:
    plain._remembered.clear()  # It must read the file each time, as the loop does.
    return byzopt.run(scenario, engine="inline").summary()["test_accuracy"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="use the 8 × 8 digits (d = 650)")
    parser.add_argument("--repeats", type=int, default=3, help="the least of so many times is taken")
    arguments = parser.parse_args()
    name = "digits" if arguments.quick else "mnist"
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        scenario = Path(shutil.copy(EXAMPLES / f"{name}.toml", folder))
        runpy.run_path(str(EXAMPLES / "make_data.py"))["write"](name, scenario.with_suffix(".csv"))
        byzopt.run({"topology": {"kind": "complete", "n": 5}, "ticks": 1}, engine="inline").summary()
        seconds, accuracy = {numpy_loop: [], inline: []}, {}
        for _ in range(arguments.repeats):
            for method, times in seconds.items():
                began = time.process_time()
                accuracy[method] = method(scenario)
                times.append(time.process_time() - began)
    print(f"| {name} | accuracy | CPU time | ratio |\n|---|---|---|---|")
    for label, method in (("NumPy loop", numpy_loop), ("byzopt, inline", inline)):
        least = min(seconds[method])
        print(
            f"| {label} | {accuracy[method]:.1%} | {least:.2f} s | {least / min(seconds[numpy_loop]):.2f} |"
        )


if __name__ == "__main__":
    main()
