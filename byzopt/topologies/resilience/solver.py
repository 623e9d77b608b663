"""Run a SAT solver with native at-most constraints, under a deadline that holds.

MiniCard obeys a budget, so it takes a short first try in this process. Gluecard is far stronger on hard
formulas, but heeds budgets and interrupts only when it restarts, which can be minutes apart. So it runs
in a child process, which the deadline or Ctrl-C kills.
"""

import json
import math
import os
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

from byzopt.core.errors import RunError
from byzopt.core.processes import start_python

# The first try is for formulas that load at once. Its slices together cost about as much as starting the
# child process, and the deadline is looked at between them.
_FIRST_TRY_LITERALS = 60_000
_FIRST_TRY_SLICES = 12
_SLICE_PROPAGATIONS = 20_000
# Under a limit of work, one question may take this share of what is left, and a literal costs this much.
_QUESTION_SHARE, _LITERAL_COST = 0.5, 10


class OutOfTime(Exception):
    """The deadline passed, or the work ran out, before the answer was known."""


@dataclass
class Work:
    """The propagations that a search may still make. Unlike a deadline, it ends alike on every machine."""

    left: int


def share(deadline: float, fraction: float) -> float:
    """The moment when `fraction` of the time left will have passed."""
    now = time.monotonic()
    return now + (deadline - now) * fraction


class Formula:
    """Clauses and at-most constraints, to be built and solved by `deadline` on the monotonic clock."""

    def __init__(self, deadline: float, work: Work | None = None) -> None:
        self.deadline = deadline
        self.work = work
        self.clauses: list[list[int]] = []
        self.limits: list[tuple[list[int], int]] = []
        self._variables = 0

    def variables(self, count: int) -> list[int]:
        """New variables. A literal is a variable, or minus it for its negation."""
        self._variables += count
        return list(range(self._variables - count + 1, self._variables + 1))

    def clause(self, literals: list[int]) -> None:
        """At least one of these is true."""
        self.clauses.append(literals)

    def at_most(self, literals: list[int], most: int) -> None:
        """At most `most` of these are true. A literal counts as often as it is given."""
        self.seconds_left()
        self.spend(_LITERAL_COST * len(literals))
        if most == 0:
            self.clauses.extend([-literal] for literal in literals)
        elif most < len(literals):
            self.limits.append((literals, most))

    def spend(self, propagations: int) -> None:
        """Count work that was done. Raises OutOfTime if it is limited, and had already run out."""
        if self.work:
            if self.work.left <= 0:
                raise OutOfTime
            self.work.left -= propagations

    def seconds_left(self) -> float:
        """The seconds until the deadline. Raises OutOfTime once it has passed."""
        left = self.deadline - time.monotonic()
        if left <= 0:
            raise OutOfTime
        return left


def solve(formula: Formula) -> set[int] | None:
    """The true literals of a solution, or None if there is none. Raises OutOfTime."""
    if sum(len(literals) for literals, _ in formula.limits) <= _FIRST_TRY_LITERALS:
        from pysat.solvers import Minicard

        with Minicard(bootstrap_with=formula.clauses) as solver:
            for literals, most in formula.limits:
                solver.add_atmost(literals, most)
            for _ in range(_FIRST_TRY_SLICES):
                formula.seconds_left()
                solver.prop_budget(_SLICE_PROPAGATIONS)
                # Expecting an interrupt stops PySAT from replacing Python's handler of Ctrl-C.
                found = solver.solve_limited(expect_interrupt=True)
                if found is not None:
                    return set(solver.get_model()) if found else None
    return _solve_in_child(formula)


def _solve_in_child(formula: Formula) -> set[int] | None:
    """`solve`, by Gluecard in a process that can be killed."""
    import tempfile

    with tempfile.TemporaryFile() as question:
        for row in (formula.clauses, *formula.limits):
            formula.seconds_left()
            question.write(json.dumps(row).encode() + b"\n")
        question.seek(0)
        left = formula.seconds_left()
        module = Path(__file__).with_name("child.py")
        budget = max(int(_QUESTION_SHARE * formula.work.left), 1) if formula.work else 0
        with start_python(
            module, os.getpid(), budget, stdin=question, stdout=subprocess.PIPE, stderr=subprocess.PIPE
        ) as child:
            try:
                answer, errors = child.communicate(timeout=min(left, 1e6) if math.isfinite(left) else None)
            except subprocess.TimeoutExpired:
                raise OutOfTime from None
            finally:
                child.kill()
                child.wait()
    if child.returncode:
        cause = errors.decode(errors="replace").strip().rpartition("\n")[2]
        raise RunError(f"the SAT solver stopped with status {child.returncode}. {cause}".strip())
    found, model, propagations = json.loads(answer.splitlines()[-1])
    formula.spend(propagations)
    if found is None:
        raise OutOfTime
    return set(model) if found else None
