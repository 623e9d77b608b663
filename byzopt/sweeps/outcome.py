"""What became of one cell."""

import msgspec

MEASURES = ("consensus_error", "distance_to_optimum", "distance_to_honest_optimum")
# Added after release 0.1.0. They are a table's last columns, and are there only if some cell has them.
FURTHER_MEASURES = ("objective_gap", "distance_at_mean", "gap_at_mean", "test_accuracy")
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
    objective_gap: float | None = None
    distance_at_mean: float | None = None
    gap_at_mean: float | None = None
    test_accuracy: float | None = None

    def __post_init__(self) -> None:
        if self.status not in RAN + FAILED:
            raise ValueError(f"unknown status {self.status!r}")
        if not all((getattr(self, name) or 0) >= 0 for name in MEASURES + FURTHER_MEASURES):
            raise ValueError("a distance is negative or not a number")

    @property
    def ran(self) -> bool:
        """Whether the cell reached its last tick."""
        return self.status in RAN
