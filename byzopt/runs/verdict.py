"""A run's outcome in plain words."""

import math
from dataclasses import dataclass

from byzopt.node.protocol import Role
from byzopt.runs.measures import diameter
from byzopt.runs.results import Run, history_of

TOLERANCE = 1e-3


@dataclass(frozen=True)
class Verdict:
    # None where X* is unknown or nobody honest is left.
    converged: bool | None
    headline: str
    details: list[str]


def judge(run: Run) -> Verdict:
    """Distances up to 1e-3 count as none, or up to 1e-3 of the starts' diameter if that is below 1."""
    apart, away, history = run.consensus_error, run.distance_to_optimum, history_of(run)
    if apart is None:
        return Verdict(None, "No honest agent was left at the end.", [])
    if math.isinf(apart):
        return Verdict(False, "The honest agents diverged: their states overflowed.", [])
    first, last = next(history.frames()), history.last
    spread = diameter(first.after[first.roles == Role.HONEST]) or 0.0
    tolerance = TOLERANCE * min(1.0, spread or 1.0)
    honest = last.after[last.final_roles == Role.HONEST]
    agreed, arrived = apart <= tolerance, None if away is None else away <= tolerance
    headline = f"The {len(honest):,} honest agents " + _OUTCOMES[agreed, arrived]
    details = [
        f"After {run.ticks:,} ticks they are at most {apart:.3g} apart, from {spread:.3g} at the start."
    ]
    if agreed and last.dimension <= 4:
        details.append(f"Their point is ({', '.join(f'{x:.6g}' for x in honest[0])}).")
    if away is not None:
        details.append(
            f"The farthest is {away:.3g} from the optimal set. Up to {tolerance:.1g} counts as none."
        )
    own = run.distance_to_honest_optimum
    if away is not None and own is not None and abs(own - away) > tolerance:
        details.append(
            f"Without the faulty nodes' objectives the optimal set differs; that one is {own:.3g} away."
        )
    return Verdict(agreed and arrived, headline, details)


_OUTCOMES = {
    (True, True): "agreed on a point in the optimal set.",
    (True, False): "agreed, but on a point outside the optimal set.",
    (True, None): "agreed. The optimal set is unknown.",
    (False, True): "are all in the optimal set, but did not agree.",
    (False, False): "did not agree, and did not all reach the optimal set.",
    (False, None): "did not agree. The optimal set is unknown.",
}
