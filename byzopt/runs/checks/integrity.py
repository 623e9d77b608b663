"""Hold a run's log, manifest, events and scenario against one another. Each can be edited or cut alone."""

from collections import defaultdict

from byzopt.core.codes import Fate
from byzopt.core.errors import InputError
from byzopt.faults.nodes import Crash, Pause
from byzopt.runs.folder import EVENTS, MANIFEST, SCENARIO, TICKS
from byzopt.runs.history import Frame, History
from byzopt.scenario.schema import Scenario

# The states that a coordinator also journals as its last event.
_ENDINGS = ("finished", "stopped", "interrupted", "failed")
# What the manifest repeats of the scenario. Results are read with the manifest's.
_REPEATED = ("seed", "ticks", "dimension", "beta", "tolerance")


def require_whole(history: History) -> None:
    """Refuse a log that lacks ticks which the run is known to have made, or that holds anything more."""
    manifest, ticks = history.manifest, history.ticks
    if ticks > manifest.ticks or (manifest.state == "finished" and ticks != manifest.ticks):
        verb = "finished with" if manifest.state == "finished" else "was to have"
        raise InputError(
            f"holds {ticks:,} ticks, but the run {verb} {manifest.ticks:,}", file=history.folder / TICKS
        )
    if manifest.state == "running":
        return  # Its events may be newer than the part of the log that was read.

    # A resumed run makes again whatever ticks were lost before it.
    events = history.events
    resumed = max((index for index, event in enumerate(events) if event["event"] == "resumed"), default=0)
    reached = max((event["tick"] for event in events[resumed:]), default=0)
    ending = events[-1]["event"] if events and events[-1]["event"] in _ENDINGS else None
    if ticks < reached or (ending in ("finished", "stopped") and ticks != events[-1]["tick"]):
        reached = reached if ticks < reached else events[-1]["tick"]
        raise InputError(
            f"holds {ticks:,} ticks, but by {EVENTS} the run reached {reached:,}", file=history.folder / TICKS
        )
    if ending and manifest.state not in (ending, "died"):
        cause = f"is {manifest.state!r}, but the last event in {EVENTS} is {ending!r}"
        raise InputError(cause, key="state", file=history.folder / MANIFEST)
    # Only a run that was cut off can leave a record half written.
    if history.unread and (manifest.state in ("finished", "stopped") or not history.ends_mid_record()):
        raise history.damaged(ticks, f"the last {history.unread:,} bytes are no whole record")


def log_flaw(history: History) -> str:
    """What `require_whole` would refuse, or nothing. It is the warning of commands that read on."""
    # A run that was resumed since it was opened has events beyond the log that was seen. So look again.
    return _flaw(history) and _flaw(History(history.folder))


def _flaw(history: History) -> str:
    try:
        require_whole(history)
    except InputError as error:
        return f"the stored run is not whole: {error}"
    return ""


def require_same_settings(history: History, scenario: Scenario) -> None:
    """Refuse a manifest that contradicts the stored scenario."""
    settings = {key: (getattr(scenario, key), getattr(history.manifest, key)) for key in _REPEATED}
    if history.manifest.deadline is not None:
        settings["network.deadline"] = scenario.network.deadline, history.manifest.deadline
    for key, (planned, stated) in settings.items():
        if planned != stated:
            cause = f"is {_setting(planned)}, but in {MANIFEST} it is {_setting(stated)}"
            raise InputError(cause, key=key, file=history.folder / SCENARIO)
    if scenario.keep_every != history.keep_every:
        cause = f"is {scenario.keep_every}, but by {MANIFEST} it is {history.keep_every}"
        raise InputError(cause, key="keep_every", file=history.folder / SCENARIO)


def _setting(value: object) -> str:
    return "not set" if value is None else str(value)


class Mishaps:
    """What the events say happened that no plan foresaw. Only that excuses a log from matching its replay."""

    def __init__(self, history: History) -> None:
        self._history = history
        # Names by tick: nodes whose process was lost in the midst of it, and nodes that were crashed at it
        # with no notice, when the record of the tick before had been written.
        self._lost: defaultdict[int, set[str]] = defaultdict(set)
        self._sudden: defaultdict[int, set[str]] = defaultdict(set)
        # The arcs that began to miss real deadlines, by tick, and those that missed the last one.
        self._timeouts: defaultdict[int, list[object]] = defaultdict(list)
        self._timing_out: set[tuple[int, int]] = set()
        for event in history.events:
            tick = event["tick"]
            if event["event"] == "timed out" and isinstance(event.get("links"), list):
                self._timeouts[tick] += event["links"]
            for fault in event.get("faults", []):
                if not isinstance(fault, dict) or fault.get("at") != tick:
                    continue
                if fault.get("kind") == Crash.kind:
                    self._sudden[tick].add(str(fault.get("node")))
                elif fault.get("kind") == Pause.kind and event["event"] == "detected":
                    self._lost[tick].add(str(fault.get("node")))

    def lost(self, frame: Frame) -> set[int]:
        """The nodes whose process was lost in the midst of this update."""
        return _numbers(frame, self._lost.get(frame.tick))

    def unforeseen(self, frame: Frame) -> set[int]:
        """The nodes that crash as this update ends, but whose record could not yet know it."""
        return _numbers(frame, self._sudden.get(frame.tick + 1))

    def skip(self, frame: Frame) -> None:
        """Take a frame on trust, in place of `require_journalled`."""
        self._timing_out = _timed_out(frame)

    def require_journalled(self, frame: Frame) -> None:
        """Refuse a time-out that no event bears out, as a replay takes them on trust. Call in order."""
        arcs = _timed_out(frame)
        for sender, receiver in sorted(arcs - self._timing_out):
            names = [frame.nodes[sender], frame.nodes[receiver]]
            if sender not in self.lost(frame) and names not in self._timeouts.get(frame.tick, ()):
                cause = f"{EVENTS} has no time-out of the arc {names[0]!r} → {names[1]!r}"
                raise self._history.damaged(frame.tick, cause)
        self._timing_out = arcs


def _timed_out(frame: Frame) -> set[tuple[int, int]]:
    return {(note.sender, note.receiver) for note in frame.record.notes if note.fate == Fate.TIMED_OUT}


def _numbers(frame: Frame, names: set[str] | None) -> set[int]:
    return {number for number, name in enumerate(frame.nodes) if name in names} if names else set()
