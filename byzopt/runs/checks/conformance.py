"""Find the honest nodes that did not apply the faults that they were given.

A receiver applies its own link faults and reports the outcome, so a node from elsewhere can ignore them.
Their randomness is keyed, which lets byzopt's own agent repeat each logged step from the logged values:

1. Each message's fate must be the one that the faults give it, and a paused node must not update.
2. The mixed value must not rest on a message that was withheld. Another program may compute other bits
   than ours, so only two things count as proof: the value is what the rule gives with no faults and is
   far from what it gives with them, or it lies where only a withheld value could have pulled it.

No code from the folder is run. With a plug-in rule, one that remembers, or anything but the plain default
algorithm, only the fates are checked.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from byzopt.core.arrays import Array
from byzopt.core.codes import FATE_NAMES, Fate, Role
from byzopt.core.errors import InputError
from byzopt.core.specs import Spec
from byzopt.faults.links import Bandwidth
from byzopt.node import wire
from byzopt.node.agent import Agent
from byzopt.node.protocol import AgentConfig, LinkConfig, Report
from byzopt.runs.folder import SCENARIO
from byzopt.runs.history import Frame, History, NotRecomputed
from byzopt.scenario.cluster_state import ClusterState
from byzopt.scenario.schema import from_table

# A sender or a real network can cause these fates too, so a node that reports one is believed.
_NEVER_CAME = (Fate.SILENT, Fate.REJECTED, Fate.TIMED_OUT)
# The share of the values' magnitude by which another program's rounding may differ from ours.
_ROUNDING = 1e-12
# A mixed value matches one of two results if it is this many times nearer to it than they are apart.
_NEARER = 1000


@dataclass(frozen=True)
class IgnoredFaults:
    """An honest node that did not do what its faults called for."""

    node: str
    # The first tick at which that showed, and the number of ticks at which it did.
    tick: int
    steps: int
    # What it did at that first tick.
    evidence: str

    def __str__(self) -> str:
        return f"Node {self.node!r} ignored its faults: at tick {self.tick:,} it {self.evidence}."


@dataclass(frozen=True)
class Conformance:
    """Whether the nodes applied their faults."""

    ignored: tuple[IgnoredFaults, ...] = ()
    # Why that could not be checked, or empty if it was.
    unchecked: str = ""


def may_have_foreign_nodes(history: History) -> bool:
    """The local engines run only byzopt's own agents. A resumed run may have begun on another engine."""
    resumed = any(event["event"] == "resumed" for event in history.events)
    return resumed or history.manifest.engine not in ("inline", "process")


@np.errstate(all="ignore")
def check_conformance(history: History) -> Conformance:
    """Repeat every honest step that a fault bore on. It costs about as much as an inline run."""
    table = history.table()
    # On their own clocks, it is the coordinator that applies the faults.
    if not table.get("fault") or history.is_timed:
        return Conformance()
    if history.layout.addressed:
        return Conformance(unchecked="the log does not hold what each agent sent to each receiver")
    own_rule = history.all_plain and not _has_plugin(table.get("rule"))
    try:
        plain = _network_only(table, own_rule)
        if len(history.layout.sends) > 1:
            # To a link, a message of several vectors is one long value.
            plain["dimension"] = history.layout.width
        name = str(history.folder / SCENARIO)
        cluster = ClusterState(from_table(plain, history.folder.absolute(), name, plugins=False))
    except InputError as error:
        return Conformance(unchecked=str(error))
    if cluster.scenario.dimension != history.layout.width:
        return Conformance(unchecked="the scenario's dimension is not the log's")

    try:
        return _check_steps(history, cluster, own_rule)
    except NotRecomputed as error:
        return Conformance(unchecked=f"the run {error.cause}")


def _check_steps(history: History, cluster: ClusterState, own_rule: bool) -> Conformance:
    found: dict[str, IgnoredFaults] = {}
    models: dict[int, _ModelAgent] = {}
    for frame in history.frames():
        if frame.tick < 0:
            continue
        cluster.advance(frame.tick)
        if cluster.changed:
            cluster.changed = False
            models = _arrange(cluster, models, history.folder, own_rule)
        if not _same_network(cluster, frame):
            cause = f"from tick {frame.tick:,} the log's nodes are not the scenario's; see `byzopt replay`"
            return Conformance(tuple(found.values()), cause)
        traffic = _LoggedMessages(frame)
        for number, model in models.items():
            if evidence := model.step(number, traffic):
                name = frame.nodes[number]
                first = found.get(name) or IgnoredFaults(name, frame.tick, 0, evidence)
                found[name] = IgnoredFaults(name, first.tick, first.steps + 1, first.evidence)
    return Conformance(tuple(found.values()))


def _has_plugin(spec: Any) -> bool:
    """Whether a kind's table, or one inside it, names a plug-in."""
    if isinstance(spec, dict):
        return any(map(_has_plugin, spec.values()))
    return isinstance(spec, str) and ":" in spec


def _network_only(table: Spec, keep_rule: bool) -> Spec:
    """The scenario without its objectives, steps and attacks, whose effects the log already holds."""

    def plain(item: Any) -> Any:
        if not isinstance(item, dict):
            return item
        kept = {key: value for key, value in item.items() if key not in ("objective", "start")}
        return kept | {"attack": "silent"} if "attack" in kept else kept

    kept = {
        key: value
        for key, value in table.items()
        if key not in ("objective", "agents", "step", "algorithm", "constraint", "optimum")
    }
    for key in ("byzantine", "fault"):
        if isinstance(kept.get(key), list):
            kept[key] = [plain(item) for item in kept[key]]
    return kept if keep_rule else kept | {"rule": "mean"}


def _same_network(cluster: ClusterState, frame: Frame) -> bool:
    """Whether the scenario and the log agree on who is there, and in what role."""
    return np.array_equal([member.role for member in cluster.members], frame.roles)


class _LoggedMessages:
    """What the log says was sent and received in one tick."""

    def __init__(self, frame: Frame) -> None:
        self.frame = frame
        layout = frame.layout
        # What each honest node sent.
        self.states = frame.before
        if layout.sends != ("x",):
            fronts = np.frombuffer(layout.fronts(frame.packed_before())).reshape(len(frame.nodes), -1)
            self.states = fronts[:, -layout.width :]
        self.mixed = frame.mixed
        self.updated = frame.updated
        self._roles = frame.roles.tolist()
        self._lies = {(lie.liar, lie.receiver): lie for lie in frame.record.lies}
        self._notes = {(note.sender, note.receiver): note for note in frame.record.notes}

    def fate(self, sender: int, receiver: int) -> Fate:
        """What the receiver reported."""
        note = self._notes.get((sender, receiver))
        return Fate(note.fate) if note else Fate.DELIVERED

    def value(self, sender: int, receiver: int) -> bytes | None:
        """The value that was sent, unless a liar's never came."""
        if self._roles[sender] == Role.HONEST:
            return bytes(self.states[sender].tobytes())
        lie = self._lies.get((sender, receiver))
        return lie.value if lie and self.fate(sender, receiver) not in _NEVER_CAME else None

    def is_plain(self, sender: int, receiver: int) -> bool:
        """Whether `value` tells all that was sent. Of a liar's raw bytes the log keeps only the start."""
        lie = self._lies.get((sender, receiver))
        return not (lie and lie.head)

    def is_known(self, sender: int, receiver: int) -> bool:
        """Whether the log says what was sent. It does not for a liar that died in the tick."""
        return self._roles[sender] != Role.BYZANTINE or (sender, receiver) in self._lies


class _ModelAgent:
    """byzopt's own agent, in the place of one honest process."""

    def __init__(self, config: AgentConfig, epoch: int, folder: Path, own_rule: bool) -> None:
        self.epoch = epoch
        self.agent = Agent(config, folder)
        self._config = config
        self._folder = folder
        self._judges_mixing = own_rule and not self.agent.rule.remembers
        # Senders whose traffic was not all seen, so that a queue on their arc is of unknown length.
        self._unsure: set[int] = set()

    def step(self, number: int, traffic: _LoggedMessages) -> str:
        """Repeat the node's step. Returns what it did against its faults, or nothing."""
        report = _repeat(self.agent, number, traffic)
        if not traffic.updated[number]:
            return ""
        if report.mixed is None:
            return "updated while it was paused or slowed"
        due = {sender: Fate(fate) for sender, fate, _, _ in report.notes}
        same_inputs = True
        evidence = ""
        for arc in self.agent.link_config.arcs:
            logged = traffic.fate(arc.sender, number)
            expected = due.get(arc.sender, Fate.DELIVERED)
            known = arc.mute or traffic.is_known(arc.sender, number)
            believed = logged != expected and (logged in _NEVER_CAME or not known)
            if believed or not traffic.is_plain(arc.sender, number):
                self._unsure.add(arc.sender)
            if logged == expected or (logged in _NEVER_CAME and expected in _NEVER_CAME):
                continue
            same_inputs = False
            queued = any(spec["kind"] == Bandwidth.kind for _, spec in arc.faults)
            if not believed and not (queued and arc.sender in self._unsure):
                evidence = evidence or (
                    f"reported the message from {arc.name!r} as {_words(logged)}, "
                    f"which should have been {_words(expected)}"
                )
        faulted = any(fate != Fate.DELIVERED for fate in due.values())
        if same_inputs and faulted and self._judges_mixing and self._mixed_withheld(number, traffic, report):
            return "reported its faults, but mixed the values as they were sent"
        return evidence

    def _mixed_withheld(self, number: int, traffic: _LoggedMessages, report: Report) -> bool:
        """Whether the logged mixed value provably rests on a message that the faults withheld."""
        mixed = traffic.mixed[number]
        if report.mixed is None or mixed.tobytes() == report.mixed:
            return False
        config = self.agent.link_config
        unfaulted = Agent(self._config, self._folder)
        unfaulted.follow(replace(config, arcs=[replace(arc, faults=[], mute=False) for arc in config.arcs]))
        with_faults = np.frombuffer(report.mixed)
        without = np.frombuffer(_repeat(unfaulted, number, traffic).mixed or report.mixed)
        own = traffic.states[number]
        rounding = _ROUNDING * np.abs([own, with_faults, without]).max()
        if np.abs(with_faults - without).max() > _NEARER * (np.abs(mixed - without).max() + rounding):
            return True
        if any(age or fate == Fate.CORRUPTED for _, fate, age, _ in report.notes):
            return False  # It may rightly have mixed an old or a changed value.
        withheld = {sender for sender, fate, _, _ in report.notes if fate != Fate.DELIVERED}
        values = {arc.sender: traffic.value(arc.sender, number) for arc in config.arcs}
        sent = {sender: np.frombuffer(value) for sender, value in values.items() if value}
        allowed = [value for sender, value in sent.items() if sender not in withheld]
        return _in_range(mixed, [own, *sent.values()]) and not _in_range(mixed, [own, *allowed])


def _arrange(
    cluster: ClusterState, old: dict[int, _ModelAgent], folder: Path, own_rule: bool
) -> dict[int, _ModelAgent]:
    """A model of each honest node that has a fault to apply, or old values to remember."""
    models = {}
    for number, config in cluster.link_configs().items():
        member = cluster.members[number]
        if member.role is Role.HONEST and (_has_faults(config) or cluster.scenario.network.max_age):
            model = old.get(number)
            if model is None or model.epoch != member.epoch:
                agent_config = cluster.agent_config(number, member.start)
                model = _ModelAgent(agent_config, member.epoch, folder, own_rule)
            model.agent.follow(config)
            models[number] = model
    return models


def _has_faults(config: LinkConfig) -> bool:
    return config.every != 1 or any(arc.faults or arc.mute for arc in config.arcs)


def _repeat(agent: Agent, number: int, traffic: _LoggedMessages) -> Report:
    """Have an agent take the tick's messages, and update from the logged state."""
    tick = traffic.frame.tick
    agent.state = traffic.states[number].tobytes()
    for sender, link in agent.links.items():
        if value := traffic.value(sender, number):
            link.take(wire.encode(tick, link.arc.name, value), tick)
    return agent.finish(tick)


def _in_range(point: Array, values: list[Array]) -> bool:
    """Whether each coordinate lies within the values' range, as every built-in rule's result does."""
    rows = np.array(values)
    slack = _NEARER * _ROUNDING * np.abs(rows).max()
    return bool(((rows.min(axis=0) - slack <= point) & (point <= rows.max(axis=0) + slack)).all())


def _words(fate: Fate) -> str:
    return "ignored" if fate is Fate.SILENT else FATE_NAMES[fate]
