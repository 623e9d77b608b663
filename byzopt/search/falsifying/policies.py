"""What the liars may say: every built-in attack, and leans with a few numbers for CMA-ES to tune."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from byzopt.attacks import Attack
from byzopt.attacks.leaning import unit
from byzopt.core import catalog
from byzopt.core.arrays import Array
from byzopt.core.specs import Spec
from byzopt.search.falsifying.survey import WIDEST_DIRECTION, BaselineSurvey

LEANING = ("lean", "uphill")
TIMING = ("at", "on", "off")
# These are compiled, and cost little more than a run with no liar.
_QUICK = ("silent", "equivocate", "constant", "dissensus", "alie", "ipm", "lean")
# These abuse the protocol, which is dear to emulate and seldom does more than silence. They come last.
_ABUSES = ("double-talk", "garbage", "wrong-shape", "wrong-tick", "impersonate", "oversized", "flood")
# CMA-ES turns the direction within a space of at most this many dimensions.
_TURNS = 6
POPULATION = 8
# A tuning ends after this many generations that gain less than this share.
_PATIENCE, _GAIN = 5, 0.003
# How far one unit of a CMA-ES coordinate moves the logarithm of a size, and `outward`. It turns by a radian.
_SIZE_UNIT, _OUTWARD_UNIT = 2.0, 1.5
# A size stays within this factor of where its tuning began.
_SIZE_RANGE = 1e3


def quick_built_ins() -> list[Spec]:
    """The compiled built-in attacks, with their defaults."""
    return [{"kind": kind} for kind in _QUICK]


def slow_built_ins() -> list[Spec]:
    """All the other built-in attacks, with their defaults."""
    kinds = [kind for kind in catalog.ready_to_use(Attack) if kind not in _QUICK]
    return [{"kind": kind} for kind in sorted(kinds, key=lambda kind: (kind != "uphill", kind in _ABUSES))]


def is_quick(attack: Spec | None) -> bool:
    return attack is None or attack["kind"] in _QUICK


def lean(direction: Array, **settings: object) -> Spec:
    """A lean whose direction is short to write: one number if all are equal, and three decimals at most."""
    numbers = np.round(direction / np.abs(direction).max(), 3) + 0.0
    written = float(numbers[0]) if (numbers == numbers[0]).all() else numbers.tolist()
    return {"kind": "lean", "direction": written, **settings}


def openings(survey: BaselineSurvey) -> list[Spec]:
    """What the structure suggests, the likeliest first."""
    likely, rest = survey.directions[:3], survey.directions[3:]
    far = short(survey.scale)
    found = [lean(direction, reach=reach) for reach in (0.9, 3.0) for direction in likely]
    found += [
        # Each receiver is told its own state, or one further out, which keeps groups apart.
        lean(likely[0], reach=0.0, outward=1.0),
        lean(likely[0], reach=0.9, split=True),
        lean(likely[0], reach=0.0, distance=far),
        lean(likely[0], reach=0.9, local=True),
        lean(likely[0], reach=0.5),
        {"kind": "alie", "z": 1.5},
        {"kind": "alie", "z": -1.5},
    ]
    found += [lean(direction, reach=0.9) for direction in rest]
    found += [
        lean(likely[0], reach=0.0, outward=3.0, local=True),
        lean(likely[-1], reach=3.0, split=True),
        lean(likely[-1], reach=0.0, distance=far, split=True),
        {"kind": "equivocate", "offset": far},
        {"kind": "dissensus", "epsilon": 2.0},
    ]
    found += [lean(direction, reach=3.0) for direction in rest]
    return found + [lean(direction, reach=1.5, local=True) for direction in likely]


def slow_openings(survey: BaselineSurvey, best: Spec) -> list[Spec]:
    """Attacks that run in Python, aimed as the `best` lean is."""
    drag = {"kind": "rule-aware", "goal": "drag", "direction": best.get("direction", 1.0)}
    uphill = [{"kind": "uphill", "reach": reach} for reach in (3.0, -0.9)]
    return [drag | {"reach": short(survey.scale)}, *uphill]


def family(attack: Spec | None) -> tuple[object, ...]:
    """The same for attacks that differ only in their numbers."""
    if attack is None:
        return ()
    return (attack["kind"], *(bool(attack.get(key)) for key in ("local", "split", "distance", "reach")))


def variant(
    attack: Spec, receivers: Sequence[str], sends: Sequence[str], ticks: int, rng: np.random.Generator
) -> Spec:
    """The attack with one change that CMA-ES cannot make: to its timing, or to who is told what."""
    changes = ["start", "rhythm", "steady"]
    if attack["kind"] in LEANING:
        changes += ["local", "split", *["against"] * 3 * bool(receivers), *["vector"] * (len(sends) > 1)]
    change = changes[rng.integers(len(changes))]
    untimed = {key: value for key, value in attack.items() if key not in TIMING}
    if change == "start":
        return attack | {"at": max(1, ticks >> int(rng.integers(2, 8)))}
    if change == "rhythm":
        return attack | {"on": 2 ** int(rng.integers(5)), "off": 2 ** int(rng.integers(4))}
    if change == "steady":
        return untimed
    if change == "vector":
        return {"kind": "per-vector", "attacks": {sends[int(rng.integers(len(sends)))]: untimed}}
    if change == "against":
        flipped = {receivers[int(rng.integers(len(receivers)))]}
        value: object = sorted(set(attack.get("against", [])) ^ flipped)
    else:
        value = not attack.get(change)
    return {key: item for key, item in (attack | {change: value}).items() if key != change or item}


def simpler(attack: Spec) -> Iterator[Spec]:
    """The attack with one of its refinements left out, in each way."""
    for keys in (("at",), ("on", "off"), ("against",), ("split",), ("local",), ("outward",), ("distance",)):
        if keys[0] in attack:
            yield {key: value for key, value in attack.items() if key not in keys}


def short(number: float) -> float:
    """The number rounded to three digits."""
    return float(f"{number:.3g}")


class Tuning:
    """CMA-ES over one lean's direction, sizes and `outward`. Its other settings stay."""

    def __init__(self, start: Spec, survey: BaselineSurvey, spread: float, rng: np.random.Generator) -> None:
        from cmaes import CMA

        self._start = start
        d = len(survey.directions[0])
        self._heading = unit(np.zeros(d) + start.get("direction", 1.0))
        self._turns = np.zeros((0, d))
        if start["kind"] == "lean" and d <= WIDEST_DIRECTION:
            # Where d is large, only the suggested directions and a few random ones can be explored.
            hints = [
                survey.directions[index] for index in rng.permutation(len(survey.directions))[: _TURNS - 2]
            ]
            spanning = np.array([self._heading, *hints, *rng.normal(size=(_TURNS, d))])
            self._turns = np.linalg.qr(spanning[: _TURNS + 1].T)[0].T[1:]
        given = {"reach": 0.9, "distance": 0.0} | start
        self._sizes = {key: given[key] for key in ("reach", "distance") if given[key]} or {"reach": 0.1}
        size = len(self._turns) + len(self._sizes) + 1
        self._optimiser = CMA(
            np.zeros(size), spread, seed=int(rng.integers(2**31)), population_size=POPULATION
        )
        self._asked: list[Array] = []
        self._best, self._idle = -math.inf, 0

    @property
    def finished(self) -> bool:
        """Whether it has stopped gaining."""
        return self._idle >= _PATIENCE or bool(self._optimiser.should_stop())

    def ask(self) -> list[Spec]:
        """The next generation."""
        self._asked = [self._optimiser.ask() for _ in range(POPULATION)]
        return [self._attack(point) for point in self._asked]

    def tell(self, harms: Sequence[float]) -> None:
        """How much harm each of that generation did."""
        order = np.argsort(np.argsort([-harm for harm in harms], kind="stable"))
        self._optimiser.tell([(point, float(rank)) for point, rank in zip(self._asked, order, strict=True)])
        self._idle = 0 if max(harms) > self._best * (1 + _GAIN) else self._idle + 1
        self._best = max(self._best, *harms)

    def _attack(self, point: Array) -> Spec:
        turns, sizes, outward = point[: len(self._turns)], point[len(self._turns) : -1], point[-1]
        attack = dict(self._start)
        if len(turns):
            attack |= lean(self._heading + turns @ self._turns)
        factors = np.exp(np.clip(_SIZE_UNIT * sizes, -math.log(_SIZE_RANGE), math.log(_SIZE_RANGE)))
        for (key, size), factor in zip(self._sizes.items(), factors, strict=True):
            attack[key] = short(size * factor)
        return attack | {
            "outward": round(float(attack.get("outward", 0.0) + _OUTWARD_UNIT * outward), 2) + 0.0
        }
