"""The states of a run, and the steps between them. No I/O.

1. A run is *starting* until its agents are up and linked. A resumed one also computes again, in that
   state, the ticks that it must.
2. It is then *running*, or *paused* between two ticks. Ticks are run only while it is running.
3. It has *finished* once its last tick is in the log, and has *stopped* if it was asked to before that.
4. At any moment it may be *interrupted* by Ctrl-C or a signal, or it may have *failed* with an error.
5. Those four are endings: nothing follows them, and `run.json` keeps the one that was reached. To resume
   is to begin again at rule 1.

Readers know one more state, "died": `run.json` says running, and no coordinator holds the folder.
"""

from enum import StrEnum


class RunState(StrEnum):
    """The values are what `status` shows and what `run.json` stores."""

    STARTING = "starting"
    RUNNING = "running"
    PAUSED = "paused"
    FINISHED = "finished"
    STOPPED = "stopped"
    INTERRUPTED = "interrupted"
    FAILED = "failed"

    @property
    def ended(self) -> bool:
        """Whether it is one of the four endings."""
        return not TRANSITIONS[self]

    def to(self, state: "RunState") -> "RunState":
        """The next state, which the table must allow. Staying in one that is no ending is always allowed."""
        assert state in TRANSITIONS[self] or (state is self and not self.ended), f"{self} → {state}"
        return state


_CUT_SHORT = {RunState.INTERRUPTED, RunState.FAILED}

TRANSITIONS: dict[RunState, set[RunState]] = {
    RunState.STARTING: {RunState.RUNNING, *_CUT_SHORT},
    RunState.RUNNING: {RunState.PAUSED, RunState.FINISHED, RunState.STOPPED, *_CUT_SHORT},
    RunState.PAUSED: {RunState.RUNNING, RunState.STOPPED, *_CUT_SHORT},
    RunState.FINISHED: set(),
    RunState.STOPPED: set(),
    RunState.INTERRUPTED: set(),
    RunState.FAILED: set(),
}
