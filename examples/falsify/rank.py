"""Rank rules by the worst attack that `falsify` finds on the scenarios in this folder.

    python examples/falsify/rank.py [RULE ...]

A rule is a built-in name, or a plug-in such as my_rule.py:MyRule. docs/how-to/sweeps.md has the result.
"""

import sys
import tomllib
from pathlib import Path

import byzopt

SCENARIOS = ["wedge", "sparse", "noisy"]
RULES = [
    "clipped-gossip",
    "hull",
    "ios",
    "krum",
    "mean",
    "median",
    "multi-krum",
    "nnm",
    "trimmed-mean",
    "w-msr",
]
# A fixed number of runs, so that the table repeats.
RUNS = 100
# A smaller error is shown as 0.
NEGLIGIBLE = 1e-9


def search(name, rule):
    scenario = tomllib.loads(Path(__file__).with_name(f"{name}.toml").read_text("utf-8"))
    result = byzopt.falsify(scenario | {"rule": rule}, runs=RUNS, progress=False)
    print(f"{rule} on {name}: {cell(result)}. {result.description}", file=sys.stderr)
    return result


def cell(result):
    """The error under the worst attack, and with no adversary."""
    worst, without = (f"{0 if x < NEGLIGIBLE else x:.3g}" for x in (result.error, result.baseline_error))
    if result.broken:
        return f"**{worst}** ({without})"
    return f"{worst} ({without})" + (", proven" if result.proven else "")


def order(results):
    """The rule that was broken least often comes first, and then the one whose largest error is least."""
    return sum(result.broken for result in results), max(result.error for result in results)


if __name__ == "__main__":
    found = {rule: [search(name, rule) for name in SCENARIOS] for rule in sys.argv[1:] or RULES}
    print("| rule | " + " | ".join(SCENARIOS) + " |\n|---|" + "---|" * len(SCENARIOS))
    for rule in sorted(found, key=lambda rule: order(found[rule])):
        print(f"| `{rule}` | " + " | ".join(map(cell, found[rule])) + " |")
