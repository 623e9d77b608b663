"""Compute a stored run's ticks again, inline, and hold each against the log."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from byzopt.coordinator.changes import start_record
from byzopt.coordinator.engines.inline import InlineEngine
from byzopt.coordinator.inline_engines import inline_engine, stepper_for
from byzopt.coordinator.stateful_kinds import remembers
from byzopt.core.errors import ByzoptError, InputError
from byzopt.core.objects.stored import has_only_own_code
from byzopt.core.shell import command_line
from byzopt.node.links import Network
from byzopt.runs.checks.comparison import Difference, compare
from byzopt.runs.checks.integrity import Mishaps, require_same_settings
from byzopt.runs.folder import INTERIM_FORMAT, SCENARIO, versions
from byzopt.runs.history import History, NotRecomputed
from byzopt.runs.log.digests import filled
from byzopt.runs.log.frames import Frame, next_frame
from byzopt.scenario.cluster_state import ClusterState
from byzopt.scenario.schema import Scenario


class Recomputation:
    """One pass over a run, with its injections, deaths and time-outs. The scenario serves for no other."""

    def __init__(self, history: History, scenario: Scenario) -> None:
        scenario.network = Network(**{**vars(scenario.network), "realtime": False})
        self._history = history
        # As it was in the tick of the frame last given.
        self.cluster = ClusterState(scenario, lambda file: _name_in(history.folder, file))
        # What ended the frames before the log did.
        self.difference: Difference | None = None
        # The error of the tick that follows the log's last, if `frames` was asked to try that one.
        self.failure: str | None = None
        # What an `InlineEngine` is to tell of each update.
        self.witness: Callable[[int, bytes, dict[int, bytes | None], bytes], None] | None = None

    def frames(self, after: int = -1, *, try_next: bool = False) -> Iterator[Frame]:
        """Each update in full, for as long as it agrees with the log.

        It takes on trust those up to `after`. That one must be stored in full, and no kind may remember.
        """
        history, stored = self._history, self._history.stored()
        mishaps = Mishaps(history)
        scenario, folder = self.cluster.scenario, history.folder
        engine = InlineEngine(folder, self.witness) if self.witness else inline_engine(scenario, folder)
        with contextlib.closing(engine):
            stepper = stepper_for(self.cluster, engine, folder)
            last = next(frame for frame in stored if frame.tick == after)
            if after < 0:
                stepper.begin()
                self.difference = compare(last, start_record(self.cluster), lost=(), unforeseen=())
            else:
                mishaps.skip(last)
                stepper.begin_after(last)
            while not self.difference and (frame := next(stored, None)):
                mishaps.require_journalled(frame)
                stepper.apply_faults()
                record = stepper.update()
                self.difference = compare(frame, record, mishaps.lost(frame), mishaps.unforeseen(frame))
                if self.difference:
                    return
                stepper.advance()
                if history.keep_every > 1:
                    whole = filled(frame.record, record) if frame.is_thin else frame.record
                    frame = last = next_frame(last, whole, frame.end)
                yield frame
            if try_next and not self.difference and stepper.tick < self.cluster.scenario.ticks:
                try:
                    stepper.apply_faults()
                    stepper.update()
                except ByzoptError as error:
                    self.failure = str(error)


def open_history(folder: Path, *, plugins: bool = False) -> History:
    """A run's log, with any ticks that it left out computed again when they are asked for."""
    return History(folder, _recomputed_frames, plugins=plugins)


def _recomputed_frames(history: History, since: int) -> Iterator[Frame]:
    """A sparse log's updates from `since` on, in full. None is given unless it agrees with its digest."""
    sparse = f"keeps its states only every {history.keep_every:,} ticks, and"
    with _output_aside(history):
        try:
            scenario = trusted_scenario(history, history.plugins)
        except InputError as error:
            cause = f"{sparse} the others cannot be computed again: {error}"
            if "--allow-plugins" in cause:
                cause += ", or from Python with byzopt.load(folder, allow_plugins=True)"
            raise NotRecomputed(cause, file=history.folder) from None
    require_same_settings(history, scenario)
    history.recomputes_from_start = remembers(scenario)
    after = -1
    for frame in () if history.recomputes_from_start else history.stored():
        if frame.tick >= since:
            break
        if not frame.is_thin:
            after = frame.tick
    recomputation = Recomputation(history, scenario)
    frames = recomputation.frames(after)
    while True:
        with _output_aside(history):
            found = next(frames, None)
        if found is None:
            break
        if found.tick >= since:
            yield found
    if difference := recomputation.difference:
        changed = "".join(
            f". The run had {name} {then}, and this is {now}"
            for name, (then, now) in changed_versions(history).items()
        )
        raise NotRecomputed(f"{sparse} does not repeat itself: {difference}{changed}", file=history.folder)


def trusted_scenario(history: History, allow_plugins: bool) -> Scenario:
    """The scenario that reproduces a run. Its plug-ins are refused unless they are allowed."""
    if history.manifest.format == INTERIM_FORMAT:
        again = command_line("byzopt", "run", history.folder / SCENARIO)
        raise InputError(
            f"has format {INTERIM_FORMAT}, of a version that was never released, whose clocks and messages "
            f"rounded otherwise. It can be read, but not computed again. Run it anew: {again}",
            file=history.folder,
        )
    # The objects that this interpreter was given are the user's own.
    return history.scenario(plugins=allow_plugins or has_only_own_code(history.table, history.folder))


def _output_aside(history: History) -> contextlib.AbstractContextManager[object]:
    """What plug-ins print must not get into an export."""
    return contextlib.redirect_stdout(sys.stderr) if history.plugins else contextlib.nullcontext()


def changed_versions(history: History) -> dict[str, tuple[str, str]]:
    """The libraries whose version differs from the run's, each as (then, now)."""
    then = history.manifest.versions
    return {name: (then[name], now) for name, now in versions().items() if then.get(name, now) != now}


def _name_in(folder: Path, file: Path) -> str:
    """A file's name as the log has it, which is relative to the run's folder."""
    for base in (folder.absolute(), folder.resolve()):
        if file.is_relative_to(base):
            return file.relative_to(base).as_posix()
    return str(file)
