"""The soak test: many random fault schedules, each run and then checked every way that a run can be.

Trials run in a worker process, so that one that hangs or crashes is a finding, and the rest go on.
"""

import json
import shutil
import subprocess
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from byzopt.core.processes import Child, start_python

# The seconds after which a trial counts as hung. One takes about a second, or a few on processes.
PATIENCE = 120.0


@dataclass(frozen=True)
class TrialOutcome:
    engine: str
    seed: int
    # Empty if it passed.
    failure: str = ""
    # What it put the run through, and what was checked.
    counts: dict[str, int] = field(default_factory=dict)


def trial_folder(folder: Path, engine: str, seed: int) -> Path:
    return folder / f"{engine}-{seed}"


def soak(
    engine: str, seeds: Sequence[int], folder: Path, patience: float = PATIENCE
) -> Generator[TrialOutcome, None, None]:
    """Try each seed's schedule. Only those that fail leave anything in `folder`."""
    done = 0
    while done < len(seeds):
        with start_python(
            "byzopt.audit.soak.trial",
            engine,
            folder.absolute(),
            patience,
            # As in a user's own process, so that the inline engine has to limit the threads itself.
            one_thread=False,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
        ) as worker:
            try:
                for seed in seeds[done:]:
                    outcome, done = _ask(worker, engine, seed), done + 1
                    if not outcome.failure:
                        shutil.rmtree(trial_folder(folder, engine, seed))
                    yield outcome
                    if outcome.failure:
                        break  # What it left behind must not fail the next trial.
            finally:
                worker.kill()


def _ask(worker: Child, engine: str, seed: int) -> TrialOutcome:
    assert worker.stdin and worker.stdout
    try:
        worker.stdin.write(b"%d\n" % seed)
        return TrialOutcome(engine, seed, **json.loads(worker.stdout.readline()))
    except (BrokenPipeError, ValueError):
        return TrialOutcome(engine, seed, f"it hung or crashed (exit code {worker.wait()}); see stacks.txt")
