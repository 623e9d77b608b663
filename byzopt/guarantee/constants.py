"""The paper's η and λ, kept as logarithms: 1 − λ is far below the smallest float in all but tiny networks."""

import math
from dataclasses import dataclass

# Below 10 to this power, a first-order formula is exact to the last bit, and nothing has underflowed yet.
_LOG10_NEGLIGIBLE = -30


@dataclass(frozen=True)
class Constants:
    """η is the least weight that a rooted part of each mixing has. Disagreement shrinks at least like λ^t."""

    log10_eta: float
    log10_one_minus_lambda: float

    def __str__(self) -> str:
        return f"η = {scientific(self.log10_eta)}, λ = 1 − {scientific(self.log10_one_minus_lambda)}"


def constants(n: int, subsets: int, dimension: int, beta: int) -> Constants:
    """For n ≥ 2 agents, of which none averages more than `subsets` subsets.

    η = 1 / ((dβ+1)·(1+a)·C((d+1)β+1, dβ+1)) and λ = (1 − η^(n−1))^(1/(n−1)).
    """
    honest = dimension * beta + 1
    log_eta = -math.log10(honest * (1 + subsets) * math.comb(honest + beta, honest))
    log_power = (n - 1) * log_eta
    if log_power < _LOG10_NEGLIGIBLE:
        # To within 1e-30 of itself, 1 − (1 − x)^(1/m) is x/m.
        return Constants(log_eta, log_power - math.log10(n - 1))
    return Constants(log_eta, math.log10(-math.expm1(math.log1p(-(10**log_power)) / (n - 1))))


def scientific(log10: float) -> str:
    """Three digits of a positive number that is given by its logarithm."""
    if log10 > -4:
        return f"{10**log10:.3g}"
    exponent = math.floor(log10)
    digits, carry = f"{10 ** (log10 - exponent):.2e}".split("e")
    return f"{digits}e{exponent + int(carry)}"
