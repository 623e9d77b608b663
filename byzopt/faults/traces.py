"""Link faults that follow a table of measurements over time."""

from collections.abc import Container, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from byzopt.core.arrays import Array
from byzopt.core.errors import InputError, in_file
from byzopt.core.kinds import Context, param
from byzopt.faults.links import LinkFault, TraceSeries

if TYPE_CHECKING:
    from byzopt.objectives.samples import Samples

MAX_ROWS = 200_000
_MILLISECONDS = {"ms": 1.0, "s": 1000.0}
# Each key of a series: a sender and a receiver, of which None is any.
_Ends = tuple[str | None, str | None]


class Trace(LinkFault):
    """Loss, delay or availability changes over time, as a table with headings has it.

    A row holds from its time until that of the next row for the same arcs. Before the first, nothing happens.
    With the columns `sender` and `receiver`, a row is for that arc. With `node`, it is for all of that node's
    arcs. With neither, it is for every arc that the fault covers. Time 0 is the start of the run.
    """

    kind = "trace"
    file: Path = param(doc="The table, in any format that data may have.")
    quantity: Literal["loss", "delivery", "availability", "delay"] = param(
        doc="What the numbers are: probabilities of loss or of delivery, 1 for up and 0 for down, "
        "or milliseconds."
    )
    column: str | None = param(None, doc="The heading of those numbers. By default, the quantity's name.")
    time: str = param("time", doc="The heading of the times.")
    unit: Literal["s", "ms"] = param(doc="The unit of the times.")
    scale: float = param(1.0, doc="A factor, such as 0.5 for round trips or 0.01 for per cent.", gt=0)

    def setup(self, context: Context) -> None:
        from byzopt.objectives.samples import read_samples

        super().setup(context)
        with in_file(self.file):
            table = read_samples(self.file, header=True)
            self._rows = _rows_by_ends(table, *self._numbers(table), context.nodes)
        self._series: dict[tuple[_Ends, ...], TraceSeries] = {}

    def _numbers(self, table: "Samples") -> tuple[Array, Array]:
        """Each row's time in milliseconds, and its scaled value."""
        from byzopt.objectives.samples.columns import DROP_ADVICE

        places = [table.find(self.time, "time"), table.find(self.column or self.quantity, "column")]
        try:
            times, values = (table.numbers(places) * [_MILLISECONDS[self.unit], self.scale]).T
        except InputError as error:
            # That advice is for an objective.
            raise InputError(error.cause.removesuffix(f"; {DROP_ADVICE}"), key=error.key) from None
        if len(times) > MAX_ROWS:
            raise InputError(f"has {len(times):,} rows, and the limit for a trace is {MAX_ROWS:,}")
        most = 1e9 if self.quantity == "delay" else 1.0
        for row in np.flatnonzero((values < 0) | (values > most))[:1].tolist():
            cause = f"{values[row]:g} is no {self.quantity}, which times scale lies between 0 and {most:g}"
            raise InputError(cause, key=table.row_place(row))
        return times, values

    def on_arc(self, sender: str, receiver: str, attributes: Mapping[str, Any]) -> Sequence[LinkFault]:
        keys = tuple(
            k for k in ((sender, receiver), (sender, None), (receiver, None), (None, None)) if k in self._rows
        )
        if keys and keys not in self._series:
            self._series[keys] = self._joined(keys)
        return [self._series[keys]] if keys else []

    def _joined(self, keys: tuple[_Ends, ...]) -> TraceSeries:
        """Where both ends of an arc have rows, delays add up, and a message must get past both."""
        times = np.unique([time for key in keys for time in self._rows[key]])
        idle = 0.0 if self.quantity in ("loss", "delay") else 1.0
        values = np.empty((len(keys), len(times)))
        for index, key in enumerate(keys):
            rows = self._rows[key]
            values[index] = np.array([idle, *rows.values()])[np.searchsorted([*rows], times, "right")]
        passing = (1 - values if self.quantity == "loss" else values).prod(axis=0)
        numbers = values.sum(axis=0) if self.quantity == "delay" else 1 - passing
        return TraceSeries(
            times=tuple(times.tolist()),
            values=tuple(numbers.tolist()),
            delays=self.quantity == "delay",
            at=self.at,
            on=self.on,
            off=self.off,
        )


def _rows_by_ends(
    table: "Samples", times: Array, values: Array, nodes: Container[str] | None
) -> dict[_Ends, dict[float, float]]:
    """For each arc or node that the table names, its values by time, in rising order of time."""
    headings = {heading.strip().casefold(): place for place, heading in enumerate(table.headings)}
    named = {key: table.labels(headings[key]) for key in ("sender", "receiver", "node") if key in headings}
    if set(named) not in (set(), {"node"}, {"sender", "receiver"}):
        raise InputError(f"has {' and '.join(named)}; give both sender and receiver, or node, or none")
    rows: dict[_Ends, dict[float, float]] = {}
    for row in np.argsort(times, kind="stable").tolist():
        names = [column[row] for column in named.values()]
        if unknown := [name for name in names if nodes is not None and name not in nodes]:
            raise InputError(f"the graph has no node {unknown[0]!r}", key=table.row_place(row))
        first, second = (*names, None, None)[:2]
        by_time = rows.setdefault((first, second), {})
        if by_time.setdefault(float(times[row]), float(values[row])) != values[row]:
            cause = "gives another value for a time that an earlier row has"
            raise InputError(cause, key=table.row_place(row))
    return rows
