"""The result of `falsify`, as data and in words."""

import math
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from byzopt.core.specs import Spec
from byzopt.core.text import printable_line
from byzopt.scenario.attack_wording import describe_liars, listed, nodes_text
from byzopt.search.falsifying.adversary import Adversary, Budget

# The most characters of a plug-in's error that a sentence repeats.
_CAUSE_SHOWN = 300


@dataclass(frozen=True)
class NodeHarm:
    """The worst found with one node as the only liar, and with no crash or cut."""

    node: str
    # The error at `ticks`, and that of the run with no liar at the same tick.
    error: float
    baseline_error: float
    ticks: int
    # The mean error over the run, which orders nodes under which the run converges.
    mean_error: float
    attack: str


@dataclass(frozen=True)
class Falsification:
    """What `falsify` found. If it is neither `broken` nor `proven`, nothing is known."""

    broken: bool
    proven: bool
    # The answer in one sentence, and what the adversary does in another.
    verdict: str
    description: str = ""
    # At the scenario's last tick: under that adversary, and with none. NaN if there was no time to run it.
    error: float = math.nan
    baseline_error: float = math.nan
    # The largest of all that were tried. An adversary that is larger, or only slows, can exceed `error`.
    worst_error: float = math.nan
    liars: list[str] = field(default_factory=list)
    # Each liar's attack, and the adversary's crashes and cuts, as a scenario gives them.
    attacks: dict[str, Spec] = field(default_factory=dict)
    faults: list[Spec] = field(default_factory=list)
    # Where the lengthened runs were heading, in the words of `explain`, and how far the adversary's was run.
    outcome: str | None = None
    baseline_outcome: str | None = None
    followed_ticks: int | None = None
    # How many times as long the run takes to converge, if both do.
    slowdown: float | None = None
    # The most harmful node first.
    ranking: list[NodeHarm] = field(default_factory=list)
    runs: int = 0
    seconds: float = 0.0
    interrupted: bool = False
    # The figures in sentences, and then what limits the answer.
    evidence: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # The file that the scenario was written to.
    witness: Path | None = None
    # `error` over `baseline_error`. Where X* is unknown, both count a lower bound on the distance to it.
    damage: float = math.nan
    # The lines of `[expect]` that the adversary breaks, each with its first tick and its value there.
    breaches: list[dict[str, Any]] = field(default_factory=list)
    # The most that any adversary within the budget can make `error`, as `bound` proves it.
    upper_bound: float | None = None

    def as_dict(self) -> dict[str, Any]:
        """What `byzopt falsify --json` prints."""
        return asdict(self) | {"witness": self.witness and str(self.witness)}

    def __str__(self) -> str:
        return "\n".join(map(printable_line, filter(None, [self.verdict, self.description, *self.evidence])))


def describe(adversary: Adversary, attacks: dict[str, Spec], dimension: int) -> str:
    """What an adversary does, in one sentence. `attacks` has each of its liars'."""
    clauses = describe_liars(attacks, dimension)
    for at in sorted({crashed.at for crashed in adversary.crashes}):
        names = [crashed.node for crashed in adversary.crashes if crashed.at == at]
        clauses.append(f"{nodes_text(names)} {'crashes' if len(names) == 1 else 'crash'} {_when(at)}")
    for at in sorted({cut.at for cut in adversary.cuts}):
        arcs = [f"{cut.sender} → {cut.receiver}" for cut in adversary.cuts if cut.at == at]
        clauses.append(
            f"the arc {arcs[0]} is cut {_when(at)}"
            if len(arcs) == 1
            else f"the arcs {listed(arcs)} are cut {_when(at)}"
        )
    sentence = "; ".join(clauses)
    return f"{sentence[:1].upper()}{sentence[1:]}." if sentence else ""


def describe_budget(budget: Budget, own: list[str]) -> str:
    """The adversaries that a search or a proof covers, as "whatever …"."""
    parts = (
        [f"{nodes_text(own)} {'says' if len(own) == 1 else 'say'}"] if budget.liars is None and own else []
    )
    if budget.liars:
        parts.append("any one liar says" if budget.liars == 1 else f"any {budget.liars} liars say")
    said = [f"whatever {part}" for part in parts]
    if budget.crashes:
        said.append(
            "whichever node crashes" if budget.crashes == 1 else f"whichever {budget.crashes} nodes crash"
        )
    return " and ".join(said) or "with no adversary"


def number(value: float) -> str:
    """An error, for people."""
    return "unknown" if math.isnan(value) else "infinite" if math.isinf(value) else f"{value:.3g}"


def brief_cause(cause: str, joint: str) -> str:
    """The first and the last line of an error, which may hold a traceback, with `joint` between them."""
    lines = cause.splitlines() or [""]
    return joint.join(dict.fromkeys([lines[0], lines[-1].strip()]))[:_CAUSE_SHOWN]


def _when(at: int) -> str:
    return f"at tick {at:,}" if at else "at the start"
