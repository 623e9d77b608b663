"""The solver's own process: a formula on standard input, a model or null on standard output.

It is loaded by its path, without the packages around it, so that it starts quickly.
"""

import json
import os
import sys

from byzopt.core.processes import when_orphaned


def main(parent: str) -> None:
    """Read the import path, the clauses and then one at-most constraint a line, and solve."""
    when_orphaned(int(parent), lambda: os._exit(1))
    rows = map(json.loads, sys.stdin)
    from pysat.solvers import Gluecard4

    solver = Gluecard4(bootstrap_with=next(rows))
    for literals, most in rows:
        solver.add_atmost(literals, most)
    # Expecting an interrupt releases the interpreter's lock, so the parent's death is still noticed.
    found = solver.solve_limited(expect_interrupt=True)
    if found is None:
        sys.exit("it gave no answer")
    print(json.dumps(solver.get_model() if found else None))
