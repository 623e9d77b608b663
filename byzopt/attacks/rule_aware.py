"""An attack that tries lies against the receivers' own rule, and sends the worst."""

import copy
from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np

from byzopt.attacks import Attack, Lie, View
from byzopt.attacks.neighbourhood import honest_values, inbox, lying_rows
from byzopt.core.arrays import Array, Vector
from byzopt.core.errors import InputError
from byzopt.core.kinds import Context, param, parameters
from byzopt.rules import Rule
from byzopt.rules.arithmetic import average, lengths
from byzopt.rules.mixing import mix

# The loss, which is 0 for other goals, then how far the receiver moves along its heading.
Damage: TypeAlias = tuple[float, float]

_MOST_OBJECTIVES = 16


class RuleAware(Attack):
    """Search each tick for the lie that does each receiver the most harm under the rule in use.

    The liar works out the value v that the receiver would mix if all its lying in-neighbours told it the same
    candidate. It tries candidates along the most promising direction at several distances, then random ones,
    then small changes to the best so far. Liars with the same settings find the same lie. The harm is:

    - `disagreement`: how far v lies outwards, along the line from the honest mean to the receiver's state;
    - `drag`: how far v lies along `direction`;
    - `loss`: the sum of the honest objectives at v, or of 16 drawn each tick if there are more.

    A tick costs `trials` mixes for each receiver. The search is a heuristic and looks one tick ahead, so a
    rule that withstands it is not thereby proved safe. It assumes that honest messages arrive. For a rule
    that keeps state, it runs one private copy for each receiver from the first tick of lying.

    Source: the idea of tuning a lie against the known rule is that of Fang, Cao, Jia and Gong (2020), and of
    Shejwalkar and Houmansadr (2021). The search is our own.
    """

    kind = "rule-aware"
    goal: Literal["disagreement", "drag", "loss"] = param("disagreement", doc="The harm to make greatest.")
    direction: Vector = param(1.0, doc="Which way to `drag`, or to split agents that agree.")
    reach: float = param(100.0, doc="How far a lie may be beyond the receiver's honest values.", gt=0)
    trials: int = param(24, doc="Candidates tried for each receiver and tick.", ge=1, le=10_000)

    def setup(self, context: Context) -> None:
        if not self.direction.any():
            raise InputError("must not be zero", key="direction")
        self._context = context
        self._rules: dict[str, Rule] = {}

    @np.errstate(all="ignore")
    def observe(self, view: View) -> None:
        self._mean = average(view.honest) if len(view.honest) else view.own
        judges = list(view.states) if self.goal == "loss" else []
        if len(judges) > _MOST_OBJECTIVES:
            drawn = view.shared_rng("objectives").choice(len(judges), _MOST_OBJECTIVES, replace=False)
            judges = [judges[index] for index in drawn]
        self._objectives = [view.objectives[judge] for judge in judges]

    @np.errstate(all="ignore")
    def lie(self, view: View, receiver: str) -> Lie:
        own = view.states[receiver]
        if not np.isfinite(own).all():
            return own
        if receiver not in self._rules:
            self._rules[receiver] = _fresh(view.rule, self._context)
        rule, received, rows = self._rules[receiver], inbox(view, receiver, own), lying_rows(view, receiver)
        heading = self._heading(view, receiver)

        def outcome(candidate: Array, mixer: Rule) -> Array:
            received[rows] = candidate
            return np.asarray(mix(mixer, own, received.copy(), view.beta), dtype=np.float64)

        def harm(candidate: Array) -> Damage:
            mixed = outcome(candidate, copy.deepcopy(rule) if rule.remembers else rule)
            return sum(f.value(mixed) for f in self._objectives), float(((mixed - own) * heading).sum())

        values = honest_values(view, receiver)
        values = values[np.isfinite(values).all(axis=1)]
        best = self._search(harm, values, heading, view.shared_rng("search", receiver))
        if rule.remembers:
            outcome(best, rule)
        return best

    def _heading(self, view: View, receiver: str) -> Array:
        """The unit vector along which moving the receiver looks most harmful."""
        if self.goal == "drag":
            return _unit(self.direction)
        own = view.states[receiver]
        uphill = sum((np.asarray(f.subgradient(own)) for f in self._objectives), np.zeros(len(own)))
        for heading in (uphill, own - self._mean):
            if 0 < lengths(heading) < np.inf:
                return _unit(heading)
        # Agents that agree have no outward direction, so alternate ones are sent opposite ways.
        return _unit(-self.direction if list(view.states).index(receiver) % 2 else self.direction)

    def _search(
        self, harm: Callable[[Array], Damage], values: Array, heading: Array, rng: "np.random.Generator"
    ) -> Array:
        centre = average(values)
        spread = float(lengths(values - centre).max())
        limit = spread + self.reach
        # Most rules accept a lie as far out as the outermost honest value, and some accept any.
        outermost = values[((values - centre) * heading).sum(axis=1).argmax()]
        opening = [centre + limit * heading, outermost]
        opening += [centre + min(factor * spread, limit) * heading for factor in (1, 0.5, 2, 0.75, 1.4, 4)]
        best, worst = opening[0], harm(opening[0])
        stride = 0.5
        for trial in range(1, self.trials):
            refining = trial >= max(len(opening), self.trials // 2)
            if trial < len(opening):
                candidate = opening[trial]
            else:
                way = _unit(rng.standard_normal(len(centre)))
                if refining:
                    offset = best - centre + stride * max(float(lengths(best - centre)), spread) * way
                else:
                    offset = (limit if trial % 4 == 0 else spread * rng.uniform(0.5, 2)) * way
                candidate = centre + offset * np.minimum(1.0, limit / lengths(offset))
            damage = harm(candidate)
            if refining:
                stride *= 1.5 if damage > worst else 0.8
            if damage > worst:
                best, worst = candidate, damage
        return best


def _unit(vector: Array) -> Array:
    scaled: Array = vector / np.abs(vector).max()
    return scaled / lengths(scaled)


def _fresh(rule: Rule, context: Context) -> Rule:
    """A rule with the same parameters and none of the state."""
    values = {name: getattr(rule, name) for name in parameters(type(rule))}
    made = type(rule)(
        **{k: _fresh(v, context) if isinstance(v, Rule) else copy.deepcopy(v) for k, v in values.items()}
    )
    made.setup(context)
    return made
