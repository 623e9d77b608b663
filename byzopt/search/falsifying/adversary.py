"""What an adversary may do, what one of them does, and the scenario that results."""

import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from byzopt.attacks import Attack
from byzopt.coordinator.trials import Trials
from byzopt.core.specs import Spec, build
from byzopt.objectives import Objective
from byzopt.scenario.liars import attacks_in, under_attack, with_liars
from byzopt.scenario.schema import Scenario


class Budget(NamedTuple):
    """The most that an adversary may use. With `liars` None, it has the scenario's own."""

    liars: int | None
    crashes: int
    cuts: int

    @property
    def has_places(self) -> bool:
        """Whether there are nodes or arcs to choose."""
        return bool(self.liars or self.crashes or self.cuts)

    def has_liars(self, scenario: Scenario) -> bool:
        """Whether any node may lie."""
        return bool(attacks_in(scenario)) if self.liars is None else self.liars > 0


class Crashed(NamedTuple):
    """A node that is down for good from some tick."""

    node: str
    at: int = 0


class Cut(NamedTuple):
    """An arc that loses every message from some tick."""

    sender: str
    receiver: str
    at: int = 0


# One thing that an adversary spends its budget on. A name is a liar.
Part = str | Crashed | Cut


@dataclass(frozen=True)
class Adversary:
    """One way to spend a budget. All its liars run the same attack, and so collude."""

    # None keeps the scenario's liars, at the scenario's times.
    liars: tuple[str, ...] | None
    # None keeps the scenario's attacks. A liar that has none there takes the first liar's.
    attack: Spec | None = None
    crashes: tuple[Crashed, ...] = ()
    cuts: tuple[Cut, ...] = ()

    @cached_property
    def key(self) -> str:
        """The same for adversaries that do the same."""
        attack = None if self.liars == () else self.attack
        liars = None if self.liars is None else sorted(self.liars)
        return json.dumps([liars, attack, sorted(self.crashes), sorted(self.cuts)], sort_keys=True)

    @property
    def parts(self) -> list[Part]:
        """Its liars, crashes and cuts."""
        return [*(self.liars or ()), *self.crashes, *self.cuts]

    def with_parts(self, parts: list[Part]) -> "Adversary":
        """The same attack, from other places."""
        return Adversary(
            None if self.liars is None else tuple(part for part in parts if isinstance(part, str)),
            self.attack,
            tuple(part for part in parts if isinstance(part, Crashed)),
            tuple(part for part in parts if isinstance(part, Cut)),
        )

    def saying(self, attack: Spec | None) -> "Adversary":
        """Another attack, from the same places."""
        return replace(self, attack=attack)

    def from_start(self) -> "Adversary":
        """The same, with every crash and cut at tick 0."""
        return self.with_parts(
            [part if isinstance(part, str) else part._replace(at=0) for part in self.parts]
        )

    def faults(self) -> list[Spec]:
        """Its crashes and cuts, as a scenario gives them. Arcs that are cut at one tick share a fault."""
        faults: list[Spec] = [{"kind": "crash", "node": node, "at": at} for node, at in self.crashes]
        for at in sorted({cut.at for cut in self.cuts}):
            links = [[cut.sender, cut.receiver] for cut in self.cuts if cut.at == at]
            faults.append({"kind": "loss", "rate": 1.0, "links": links, "at": at})
        return faults


NOBODY = Adversary(liars=())


def scenario_under(adversary: Adversary, trials: Trials) -> Scenario:
    """The scenario with this adversary in place of its liars. Its other faults stay."""
    scenario = trials.scenario
    attack = None if adversary.attack is None else build(Attack, adversary.attack, scenario.context)
    if adversary.liars is None:
        placed = under_attack(scenario, attack) if attack else scenario
    else:
        own = attacks_in(scenario)
        liars = {name: attack or own.get(name) or next(iter(own.values())) for name in adversary.liars}
        placed = with_liars(scenario, liars)
    varied = trials.vary(liars=placed.liars, faults=[*placed.faults, *adversary.faults()])
    if adversary == NOBODY and has_idle_liars(scenario):
        return replace(
            varied,
            objectives=varied.objectives
            | dict.fromkeys(scenario.liars, build(Objective, "zero", scenario.context)),
        )
    return varied


def has_idle_liars(scenario: Scenario) -> bool:
    """Whether, with no adversary, the scenario's liars only pass values on, and have no objective.

    That is so where their objectives must not count, since they would move the honest optimum.
    """
    return scenario.goal.honest_only and bool(scenario.liars)
