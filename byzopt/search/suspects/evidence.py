"""Catch senders doing what no honest agent does.

Being far from the others proves nothing: so is an honest agent that is cut off, dragged by a liar, or alone
in its objective. So a sender's next value is held against what it had heard. Where its inbox is on record,
that is used. Otherwise it is taken to have heard what its in-neighbours told the others, so that the lack
of a record counts for nothing.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from byzopt.core.arrays import Array
from byzopt.objectives.geometry import length, lengths
from byzopt.search.suspects.conduct import Conduct
from byzopt.search.suspects.rounds import Round

TWO_FACED = "told its receivers different values"
MALFORMED = "sent what was no valid message, or a flood"
OVERREACHED = "moved farther than the rule and a step allow"
ALOOF = "kept far from neighbours that were close together"

# A step may pass its bound by this share of it, and of the values' size, for rounding and projection.
_OF_STEP, _OF_SIZE = 1e-3, 1e-9
# Aloof is this many times farther than the neighbours' spread and a step, and then hardly any nearer.
_ALOOF_TIMES, _HARDLY_NEARER = 50.0, 0.9
# That is only a hint. It counts for this much, and only if it was so on this share of the ticks.
_ALOOF_WEIGHT, _ALOOF_SHARE = 0.5, 0.5
_FEWEST_ALOOF = 20


@dataclass(frozen=True)
class Suspect:
    """A node that was caught."""

    node: str
    # The share of the ticks on which it was heard in which it was caught, from 0 to 1.
    score: float
    evidence: str


def weigh(rounds: Iterable[Round], conduct: Conduct) -> list[Suspect]:
    """The senders that were caught, the most often first."""
    heard: Counter[str] = Counter()
    caught: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    # For each sender that is aloof, by how much when that began.
    aloof_by: dict[str, float] = {}
    last: Round | None = None
    said_last: dict[str, bytes] = {}
    for this in rounds:
        said, two_faced = _what_each_said(this)
        heard.update({*said, *two_faced, *this.malformed})
        found = dict.fromkeys(this.malformed, MALFORMED) | dict.fromkeys(two_faced, TWO_FACED)
        for name in said.keys() & said_last.keys() if last and last.tick + 1 == this.tick else ():
            assert last is not None
            if name not in found and (
                why := _misconduct(name, last, said_last, said[name], conduct, aloof_by)
            ):
                found[name] = why
        for name, why in found.items():
            caught[name][why].append(this.tick)
        last, said_last = this, said
    # If most nodes seem to misbehave, it is the scenario's own rule or objective that does not repeat itself.
    doubted = {
        why for why in (OVERREACHED, ALOOF) if 2 * sum(why in each for each in caught.values()) > len(heard)
    }
    suspects = [_suspect(name, ticks, heard[name], doubted) for name, ticks in caught.items()]
    return sorted(filter(None, suspects), key=lambda suspect: (-suspect.score, suspect.node))


def _what_each_said(this: Round) -> tuple[dict[str, bytes], set[str]]:
    """The value of each sender that told all its receivers the same, and the senders that did not."""
    said: dict[str, bytes] = {}
    two_faced = set()
    for inbox in this.values.values():
        two_faced.update(
            [sender for sender, value in inbox.items() if said.setdefault(sender, value) != value]
        )
    return {sender: value for sender, value in said.items() if sender not in two_faced}, two_faced


@np.errstate(all="ignore")
def _misconduct(
    name: str, last: Round, said: dict[str, bytes], now: bytes, conduct: Conduct, aloof_by: dict[str, float]
) -> str | None:
    """What is wrong with saying `now`, one tick after the round `last` in which each node `said` so."""
    if name in last.unsure or conduct.is_excused(name, last.tick):
        return None
    inbox = last.values.get(name, said)
    heard = [inbox.get(sender) for sender in last.in_neighbours[name]]
    value = np.frombuffer(now, count=conduct.dimension)
    if not conduct.predictable:
        return (
            ALOOF
            if conduct.sends_state and _is_aloof(name, value, heard, last.tick, conduct, aloof_by)
            else None
        )
    mixed = conduct.mixed(said[name], heard)
    if mixed.tobytes() == now or not np.isfinite(mixed).all():
        return None
    allowed = conduct.longest_step(name, mixed, last.tick) * (1 + _OF_STEP) + _OF_SIZE * length(mixed)
    return OVERREACHED if length(value - conduct.within(mixed)) > allowed else None


def _is_aloof(
    name: str,
    value: Array,
    heard: list[bytes | None],
    tick: int,
    conduct: Conduct,
    aloof_by: dict[str, float],
) -> bool:
    """For algorithms whose next value cannot be foretold: it hears a tight group, and stays far from it."""
    rows = np.array([np.frombuffer(each, count=conduct.dimension) for each in heard if each])
    if len(rows) < max(conduct.needs, 3, len(heard) - 1):
        return False
    middle = np.sort(rows, axis=0)[len(rows) // 2]
    # All but the farthest quarter, who may be liars themselves.
    spread = float(np.sort(lengths(rows - middle))[(3 * len(rows) - 1) // 4])
    away = length(value - middle)
    if not away > _ALOOF_TIMES * spread + _OF_SIZE * length(middle):
        return False
    if not away > _ALOOF_TIMES * conduct.longest_step(name, middle, tick):
        return False
    if conduct.may_keep_away(name, value, middle):
        return False
    # A step that is too large for its objective throws an honest agent ever farther out.
    if not away > conduct.longest_step(name, value, tick):
        return False
    return away > _HARDLY_NEARER * aloof_by.setdefault(name, away)


def _suspect(name: str, caught: dict[str, list[int]], heard: int, doubted: set[str]) -> Suspect | None:
    counts = {why: float(len(ticks)) for why, ticks in caught.items() if why not in doubted}
    if ALOOF in counts:
        often = counts[ALOOF] >= max(_ALOOF_SHARE * heard, _FEWEST_ALOOF)
        counts[ALOOF] *= _ALOOF_WEIGHT if often else 0.0
    if not any(counts.values()):
        return None
    why = max(counts, key=counts.__getitem__)
    ticks = caught[why]
    evidence = f"It {why} on {len(ticks):,} of {heard:,} ticks looked at, first at tick {ticks[0]:,}."
    return Suspect(name, sum(counts.values()) / heard, evidence)
