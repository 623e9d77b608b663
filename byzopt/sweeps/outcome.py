"""What became of one cell."""

import msgspec

MEASURES = ("consensus_error", "distance_to_optimum", "distance_to_honest_optimum")
# The statuses of a cell that ran to its last tick.
RAN = ("finished", "diverged")
# The others: its scenario was refused, its code raised, its worker died, or it ran out of time.
FAILED = ("invalid", "raised", "killed", "timed-out")


class Outcome(msgspec.Struct, omit_defaults=True):
    """One line of the journal. `converged` is the run's verdict, which may be unknown."""

    status: str
    converged: bool | None = None
    consensus_error: float | None = None
    distance_to_optimum: float | None = None
    distance_to_honest_optimum: float | None = None
    # The scenario's warnings, or the cause of the failure.
    message: str = ""
    # The SHA-256 of each file that it read, by the path from the scenario's folder.
    inputs: dict[str, str] = {}

    def __post_init__(self) -> None:
        if self.status not in RAN + FAILED:
            raise ValueError(f"unknown status {self.status!r}")
        if not all((getattr(self, name) or 0) >= 0 for name in MEASURES):
            raise ValueError("a distance is negative or not a number")

    @property
    def ran(self) -> bool:
        """Whether the cell reached its last tick."""
        return self.status in RAN
