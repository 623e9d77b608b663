"""The base of the built-in algorithms that put what they hear through a filter of their own."""

import numpy as np

from byzopt.algorithms import Algorithm
from byzopt.core.arrays import Array
from byzopt.rules import Kernel, run_batch


class Filtering(Algorithm):
    """An algorithm whose filter takes the place of `[rule]`, and is compiled as a rule is."""

    uses_rule = False
    _byzopt_is_traceable = True

    def _filter_one(self, own: Array, received: Array, beta: int) -> Array:
        """The filter's definition, on one agent's value and any number of rows. They need not be finite."""
        raise NotImplementedError

    def _filter_kernel(self, neighbours: int, dimension: int, beta: int) -> Kernel | None:
        """`_filter_one`, compiled for finite values."""
        raise NotImplementedError

    def _filter(self, own: Array, received: Array, beta: int) -> Array:
        """`_filter_one` for an agent, or for each of a batch."""
        count, dimension = received.shape[-2:]
        values = np.ascontiguousarray(own, np.float64).reshape(-1, dimension)
        rows = np.ascontiguousarray(received, np.float64).reshape(len(values), count, dimension)
        kernel = self._filter_kernel(count, dimension, beta)
        filtered = run_batch(kernel, values, rows, None, lambda i: self._filter_one(values[i], rows[i], beta))
        return filtered.reshape(own.shape)
