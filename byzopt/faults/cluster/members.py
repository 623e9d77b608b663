"""One node's place in the cluster, and the node faults in force on it.

Each fault is held under its own key, so that its end takes away that fault alone. A node is down while any
crash is in force. It lies while any attack is, and the attack that began last speaks.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import msgspec
from msgspec import field

from byzopt.attacks import Attack
from byzopt.core.codes import Role
from byzopt.faults import Fault
from byzopt.objectives import Objective

Attributes: TypeAlias = Mapping[str, Any]

# No run is this long, so a longer period means the same, and this one fits a message.
_LONGEST_PERIOD = 2**62
# Looking a member up on its enum is slow.
_HONEST = Role.HONEST


class InArc(NamedTuple):
    # Changes when the arc is removed and made again.
    generation: int
    attributes: Attributes


class StallEffect(NamedTuple):
    # The node updates on ticks that are multiples of this, or never if it is 0.
    every: int
    silent: bool


class Member(msgspec.Struct, eq=False):
    """A node from its entry until it leaves. One that joins again is a new member, free of these faults."""

    name: str
    start: bytes
    objective: Objective
    # The attack that speaks now.
    attack: Attack | None
    # By the in-neighbour's number. It may be shared with other clusters, so only `relink` changes it.
    senders: dict[int, InArc] = field(default_factory=dict)
    present: bool = True
    up: bool = True
    # Counts the processes that have stood in its place.
    epoch: int = 0
    # Whether its state is to be set to `start`.
    fresh: bool = True
    crashes: dict[Fault, None] = field(default_factory=dict)
    stalls: dict[Fault, StallEffect] = field(default_factory=dict)
    # In the order in which they began. The attack that the node entered with has no fault.
    _attacks: dict[Fault | None, Attack] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.attack:
            self._attacks[None] = self.attack

    @property
    def role(self) -> Role:
        if not (self.present and self.up):
            return Role.CRASHED if self.present else Role.ABSENT
        return _HONEST if self.attack is None else Role.BYZANTINE

    @property
    def alive(self) -> bool:
        return self.present and self.up

    @property
    def listens(self) -> bool:
        """Whether it reads its in-arcs. A liar does so only if its attack is off at some ticks."""
        attack = self.attack
        return self.alive and (attack is None or bool(attack.at or attack.off or attack.until is not None))

    @property
    def mute(self) -> bool:
        return any(stall.silent for stall in self.stalls.values())

    @property
    def every(self) -> int:
        """It updates on ticks that are multiples of this, or never if it is 0."""
        every = 1
        for stall in set(self.stalls.values()):
            every = min(math.lcm(every, stall.every), _LONGEST_PERIOD)
        return every

    def begin_attack(self, fault: Fault, attack: Attack) -> None:
        self._attacks[fault] = attack
        self._choose_attack()

    def end_attack(self, fault: Fault) -> None:
        if self._attacks.pop(fault, None):
            self._choose_attack()

    def _choose_attack(self) -> None:
        """Take the attack that began last. A process has one attack for life, so a change starts another."""
        latest = next(reversed(self._attacks.values()), None)
        if latest is not self.attack:
            self.attack = latest
            self.epoch += 1

    def begin_crash(self, fault: Fault) -> None:
        self.crashes[fault] = None
        self.up = False

    def end_crash(self, fault: Fault) -> None:
        if fault in self.crashes:
            del self.crashes[fault]
            if not self.crashes:
                self.restart()

    def restart(self) -> None:
        """Put a new process in its place, which ends every crash in force."""
        self.crashes.clear()
        self.up = True
        self.epoch += 1

    def recover(self) -> None:
        """End every node fault in force."""
        self.stalls.clear()
        if self.role is not Role.HONEST:
            self._attacks.clear()
            self.attack = None
            self.restart()
