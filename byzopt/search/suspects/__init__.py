"""Rank the nodes that may have lied, from what was received alone.

`rounds` turns the log into what each receiver got. It is all that `evidence` sees of a run: no role, no
attack, and no state that was not sent. `conduct` is what the scenario lets an honest agent do.
"""

from byzopt.runs.history import History
from byzopt.scenario.schema import Scenario
from byzopt.search.suspects.conduct import Conduct
from byzopt.search.suspects.evidence import Suspect, weigh
from byzopt.search.suspects.rounds import Rounds

__all__ = ["Suspect", "suspects_in", "why_not_sought"]


def why_not_sought(history: History) -> str | None:
    """Why suspects cannot be looked for in this run, as a sentence. None if they can."""
    if not history.is_timed and not history.layout.addressed:
        return None
    feature = "clocks or a shared queue" if history.is_timed else "addressed messages"
    return f"With {feature}, the log does not hold what each agent received."


def suspects_in(history: History, scenario: Scenario, deadline: float) -> tuple[list[Suspect], int | None]:
    """The suspects, highest first, and the first tick that there was no time to read, if any."""
    if why_not_sought(history):
        return [], None
    rounds = Rounds(history, deadline)
    return weigh(rounds, Conduct(scenario)), rounds.unread
