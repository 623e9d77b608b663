"""Set `falsify` beside the spectral attack, on the graph and starts of examples/sweep/two_worlds.toml.

    python examples/falsify/two_worlds.py RULE LIARS

It takes a few minutes of CPU time. docs/how-to/sweeps.md has the result.
"""

import sys
import tomllib
from pathlib import Path

import byzopt

SWEEP = Path(__file__).parents[1] / "sweep/two_worlds.toml"


def scenario(rule, liars, attack):
    return tomllib.loads(SWEEP.read_text("utf-8"))["scenario"] | {
        "ticks": 100,
        "rule": rule,
        "beta": liars,
        "topology": {"kind": "two-worlds", "k": 8, "outsiders": liars},
        "byzantine": [{"node": str(26 + liar), "attack": attack} for liar in range(liars)],
        # The cliques start 10 apart.
        "expect": {"at_end": ["consensus_error < 1"]},
    }


if __name__ == "__main__":
    rule, liars = sys.argv[1], int(sys.argv[2])
    print(f"spectral: {byzopt.run(scenario(rule, liars, 'spectral'), 'inline').consensus_error:.2g}")
    print(byzopt.falsify(scenario(rule, liars, "silent"), runs=80))
