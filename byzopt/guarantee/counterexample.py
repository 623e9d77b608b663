"""Turn a witness into a scenario in which the honest agents never agree."""

from pathlib import Path

from byzopt.core.errors import InputError
from byzopt.core.files.whole_file import whole_file
from byzopt.core.specs import Spec
from byzopt.guarantee.conditions import covers
from byzopt.scenario.schema import Scenario
from byzopt.scenario.toml_text import comment, toml_text
from byzopt.topologies.resilience import Witness

_HEADING = "# A counterexample from `byzopt check`: the honest agents never agree.\n"


def refuse_foreign_file(path: Path) -> None:
    """Only an earlier counterexample may be written over."""
    if path.is_file():
        with path.open(encoding="utf-8", errors="replace") as stream:
            if stream.read(len(_HEADING)) not in (_HEADING, ""):
                raise InputError("exists, and is not a counterexample; choose another name", file=path)


def write_counterexample(scenario: Scenario, witness: Witness, path: Path) -> None:
    """Write `counterexample` as a file that explains itself."""
    table = counterexample(scenario, witness)
    story = f"{witness} The first set starts at -1 and the second at 1. Any liars tell each its own value."
    with whole_file(path) as stream:
        stream.write(f"{_HEADING}{comment(story)}\n{toml_text(table)}".encode())


def counterexample(scenario: Scenario, witness: Witness) -> Spec:
    """A scenario on the same graph, from a witness that it is not (β,β)-resilient. It needs no other file.

    One closed set starts at −1 and the other at 1, and the removed nodes tell each set its own value. So a
    member sees at most β other values, which the hull rule must discard. Every start is optimal, so no
    subgradient moves it either. Only the graph's resilience is left to blame.
    """
    graph, dimension = scenario.graph, scenario.dimension
    first, second = witness.closed
    low, high = [-1.0] * dimension, [1.0] * dimension
    attack = {"kind": "constant", "value": low}
    return {
        "seed": scenario.seed,
        "ticks": scenario.ticks,
        "dimension": dimension,
        "beta": scenario.beta,
        "spread": 0.0,
        "rule": {"kind": scenario.rule.kind if covers(scenario.rule) else "hull-cover"},
        "objective": {"kind": "box", "lower": -2.0, "upper": 2.0},
        "byzantine": [
            {"node": liar, "attack": attack | {"to": {v: high for v in second if graph.has_edge(liar, v)}}}
            for liar in witness.removed
        ],
        "agents": {v: {"start": start} for group, start in ((first, low), (second, high)) for v in group},
        "topology": {"kind": "arcs", "nodes": list(graph), "arcs": [list(arc) for arc in graph.edges]},
    }
