"""What an audit finds."""

from dataclasses import dataclass

from byzopt.runs.checks.conformance import IgnoredFaults


@dataclass(frozen=True)
class Break:
    """An honest step whose mixed value left the honest hull."""

    tick: int
    agent: str
    # From the hull, and infinite if the mixed value was not finite.
    distance: float
    tolerance: float
    # How many of the values that the agent used were a liar's, or corrupted.
    bad_neighbours: int
    # For a block: its first coordinate, from 0.
    coordinate: int | None = None


@dataclass(frozen=True)
class Breaks:
    """How many steps broke, with the first of them and the farthest."""

    count: int = 0
    first: Break | None = None
    worst: Break | None = None


@dataclass(frozen=True)
class Overrun:
    """Ticks from `at` up to but not including `until`, in each of which some agent was beyond β."""

    at: int
    until: int
    agents: tuple[str, ...]
    # The most that any of them had.
    bad_neighbours: int


@dataclass(frozen=True)
class Safety:
    """Whether honest steps stayed in the honest hull."""

    # Whether no step broke, within β or beyond it.
    safe: bool
    first: Break | None
    # By whether the agent had at most β bad in-neighbours in that step.
    within_beta: Breaks
    beyond_beta: Breaks


@dataclass(frozen=True)
class BlockSafety(Safety):
    """The same question for each block of `size` coordinates, which is all that `hull-blocks` promises."""

    size: int


@dataclass(frozen=True)
class Audit(Safety):
    """What `verify` found. A run in which a node ignored its faults is not `safe`, even with no break."""

    rule: str
    beta: int
    ticks: int
    # The honest steps judged, and those not judged because the agent's state was no longer finite.
    steps: int
    overflowed: int
    overruns: tuple[Overrun, ...]
    blocks: BlockSafety | None
    # A step was allowed this share of its values' diameter, plus at most this share of their magnitude.
    of_diameter: float = 0.0
    of_magnitude: float = 0.0
    # The honest nodes that did not apply their faults, and why that could not be checked, if it could not.
    ignored_faults: tuple[IgnoredFaults, ...] = ()
    faults_unchecked: str = ""
    # The algorithms of honest agents that may use what they hear otherwise than through the rule, on x. With
    # any, the run is not `safe`, though nothing may have broken. Only their uses of the rule on x are judged.
    uncovered: tuple[str, ...] = ()
    # Whether states were projected on a constraint. Like the subgradient step, that follows what is judged.
    constrained: bool = False

    @property
    def undecided(self) -> bool:
        """Whether nothing wrong was found, but the audit does not cover the run's algorithm."""
        return bool(self.uncovered) and self.first is None and not self.ignored_faults
