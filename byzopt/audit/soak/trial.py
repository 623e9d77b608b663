"""Run one schedule, and check what came of it."""

import contextlib
import faulthandler
import json
import os
import re
import signal
import sys
import threading
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

from byzopt.audit.soak import trial_folder
from byzopt.audit.soak.schedules import SAFE_RULES, SoakSchedule, draw
from byzopt.audit.verifying import verify
from byzopt.coordinator import api
from byzopt.coordinator.control.client import Handle
from byzopt.coordinator.replaying import replay, write_reproduction
from byzopt.coordinator.results import Run
from byzopt.core.errors import InputError
from byzopt.runs.folder import TICKS
from byzopt.scenario.toml_text import toml_text

_SCENARIO, _RUN = "scenario.toml", "run"
# What `inject` says of a fault that would do nothing, as a random one may.
_POINTLESS = re.compile("has left|already honest|already crashed|there is no arc|covers no arc")


class TrialError(Exception):
    """A check failed."""


def main(engine: str, parent: str, patience: str) -> None:
    """The worker: read a seed a line, and answer each with a line of JSON, or die if it takes too long."""
    warnings.simplefilter("ignore", UserWarning)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for line in sys.stdin:
        folder, counts, failure = trial_folder(Path(parent), engine, int(line)), Counter[str](), ""
        folder.mkdir()
        with (folder / "stacks.txt").open("w", encoding="utf-8") as stacks:
            faulthandler.enable(stacks)
            faulthandler.dump_traceback_later(float(patience), exit=True, file=stacks)
            try:
                counts = attempt(draw(int(line), engine), engine, folder)
                if sys.platform != "win32":
                    with contextlib.suppress(ChildProcessError):
                        os.waitpid(-1, os.WNOHANG)
                        raise TrialError("the run left a child process behind")
            except Exception as error:
                traceback.print_exc(file=stacks)
                failure = str(error) if isinstance(error, TrialError) else f"{type(error).__name__}: {error}"
            faulthandler.cancel_dump_traceback_later()
            faulthandler.disable()
        print(json.dumps({"failure": failure, "counts": counts}), flush=True)


def attempt(schedule: SoakSchedule, engine: str, folder: Path) -> Counter[str]:
    """Raise TrialError if a check fails. Returns counts of what was done."""
    (folder / _SCENARIO).write_text(toml_text(schedule.scenario), encoding="utf-8")
    for name, text in schedule.files.items():
        (folder / name).write_text(text, encoding="utf-8")
    (folder / "actions.json").write_text(json.dumps(schedule.actions, indent=1), encoding="utf-8")
    counts = Counter(planned_faults=len(schedule.scenario["fault"]))
    _play(schedule, engine, folder, counts)
    return counts + check(schedule, engine, folder)


def _play(schedule: SoakSchedule, engine: str, folder: Path, counts: Counter[str]) -> None:
    senders, stop, tick = [], None, 0
    with api.start(folder / _SCENARIO, engine, folder / _RUN, paused=True) as live:
        for action in schedule.actions:
            tick = live.step(action["tick"] - tick)
            if action["do"] == "inject":
                counts["injected_faults"] += _inject(live, action["fault"], folder)
            elif action["do"] == "stop":
                stop = action
            elif pid := next((n["pid"] for n in live.status()["nodes"] if n["name"] == action["node"]), None):
                senders.append(threading.Thread(target=_signal, args=(pid, action)))
                senders[-1].start()
                counts["signals"] += 1
        if not stop:
            live.proceed()
            live.wait()
    for sender in senders:
        sender.join()
    if stop:
        log = folder / _RUN / TICKS
        os.truncate(log, log.stat().st_size - stop["torn"])
        api.resume(folder / _RUN, stop["engine"])
        counts["resumes"] += 1


def _inject(live: Handle, fault: dict[str, Any], folder: Path) -> bool:
    settings = fault.copy()
    for key in settings.keys() & {"matrix", "file"}:
        settings[key] = str(folder / settings[key])
    try:
        live.inject(settings.pop("kind"), **settings)
    except InputError as error:
        if not _POINTLESS.search(str(error)):
            raise
        return False
    return True


def _signal(pid: int, action: dict[str, Any]) -> None:
    """The delay lets it land in the midst of a tick. By then, a planned fault may have ended the process."""
    time.sleep(action["delay"])
    with contextlib.suppress(ProcessLookupError):
        os.kill(pid, signal.Signals[action["signal"]])
        if action["signal"] == "SIGSTOP" and action["wake"]:
            time.sleep(action["wake"])
            os.kill(pid, signal.SIGCONT)


def check(schedule: SoakSchedule, engine: str, folder: Path) -> Counter[str]:
    run, ticks = api.load(folder / _RUN), schedule.scenario["ticks"]
    if (state := run.summary()["state"]) != "finished" or run.ticks != ticks:
        raise TrialError(f"the run is {state} at tick {run.ticks} of {ticks}")
    if orphans := _survivors(run.folder):
        raise TrialError(f"agents outlived the run: processes {orphans}")
    mishaps = [event for event in run.events if event["event"] in ("detected", "timed out")]
    if not any(action["do"] == "signal" for action in schedule.actions):
        injected = [action["fault"] for action in schedule.actions if action["do"] == "inject"]
        staged = any(fault["kind"] == "timeout" for fault in schedule.scenario["fault"] + injected)
        if unasked := [event for event in mishaps if event["event"] == "detected" or not staged]:
            raise TrialError(f"no signal was sent, and yet: {unasked[0]}")
    audit = verify(run.folder)
    promised = audit.rule in SAFE_RULES
    if promised and (found := (audit.blocks or audit).within_beta.first):
        raise TrialError(f"{audit.rule} was unsafe within β: {found}")
    if difference := replay(run.folder).difference:
        raise TrialError(f"the replay differs: {difference}")
    write_reproduction(run.folder, folder / "reproduction.toml")
    _compare(run, api.run(folder / "reproduction.toml", "inline", folder / "reproduced"), "its reproduction")
    if twin := engine == "process" and not schedule.actions:
        inline = api.run(folder / _SCENARIO, "inline", folder / "inline")
        _compare(run, inline, "the inline engine")
        if run.delivery() != inline.delivery():
            raise TrialError("the engines count messages differently")
    return Counter(
        ticks=ticks,
        steps_audited=audit.steps * promised,
        deaths_noticed=sum(event["event"] == "detected" for event in mishaps),
        engine_comparisons=int(twin),
    )


def _compare(run: Run, other: Run, name: str) -> None:
    for tick in range(max(run.ticks, other.ticks) + 1):
        states, others = (side.states[tick : tick + 1].tobytes() for side in (run, other))
        if states != others or run.roles[tick].tolist() != other.roles[tick].tolist():
            raise TrialError(f"the run differs from {name} at tick {tick}")


def _survivors(folder: Path) -> list[int]:
    """Each agent's process begins by logging its number."""
    logs = b"".join(path.read_bytes() for path in folder.glob("logs/*.log"))
    alive = []
    for pid in map(int, re.findall(rb"(?m)^process (\d+) is the", logs)):
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.kill(pid, 0)
            alive.append(pid)
    return alive
