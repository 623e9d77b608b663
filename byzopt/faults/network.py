"""Faults that treat arcs differently from one another, and `heal`."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from byzopt.core.errors import InputError, at_key, suggest
from byzopt.core.kinds import Context, Node, param
from byzopt.core.text import Delimiter
from byzopt.faults.cluster import Cluster, ClusterChange, Undo
from byzopt.faults.links import ArcChoice, Delay, LinkFault, Loss


class Partition(LinkFault):
    """No message passes between groups of nodes. Nodes that are in no group form one more."""

    kind = "partition"
    groups: list[list[Node]] = param(doc="The groups.")
    one_way: bool = param(False, doc="Cut only the arcs from each group to the later ones.")

    def setup(self, context: Context) -> None:
        super().setup(context)
        self._side = {name: side for side, group in enumerate(self.groups) for name in group}
        if not self._side:
            raise InputError("names no node", key="groups")
        for side, group in enumerate(self.groups):
            for name in group:
                if self._side[name] != side:
                    raise InputError(f"node {name!r} is in two groups", key="groups")

    def named_ends(self) -> Collection[str]:
        return self._side

    def covers(self, sender: str, receiver: str) -> bool:
        first, second = (self._side.get(name, len(self.groups)) for name in (sender, receiver))
        return (first < second if self.one_way else first != second) and super().covers(sender, receiver)

    def on_arc(self, sender: str, receiver: str, attributes: Mapping[str, Any]) -> Sequence[LinkFault]:
        return [Loss(rate=1.0, at=self.at, on=self.on, off=self.off)]


class Measured(LinkFault):
    """Each arc has its own loss or delay, from an attribute of the graph's links or from a matrix.

    A matrix has senders in rows and receivers in columns, labelled with node names unless those are
    "0" … "n-1". An arc with no number is an error.
    """

    kind = "measured"
    quantity: Literal["loss", "delivery", "delay"] = param(
        doc="What the numbers are: probabilities of loss or of delivery, or milliseconds."
    )
    attribute: str | None = param(None, doc="The links' attribute that holds them.")
    matrix: Path | None = param(None, doc="A file that holds them.")
    scale: float = param(1.0, doc="A factor, such as 0.5 for round trips or 0.01 for per cent.", gt=0)
    jitter: float = param(0.0, doc="For delays: the deviation of normal jitter in milliseconds.", ge=0)
    encoding: str | None = param(None, doc="The matrix's encoding, such as 'cp1252', if it is not Unicode.")
    variable: str | None = param(None, doc="The array to read, in a MATLAB, NumPy or JSON file with several.")
    sheet: str | int | None = param(None, doc="The sheet to read, by name or number from 1.")
    comments: bool | None = param(None, doc="Whether a doubtful #, % or // in the matrix starts a comment.")
    delimiter: Delimiter | None = param(
        None, doc="What parts the matrix's cells, where names hold other marks."
    )

    def setup(self, context: Context) -> None:
        from byzopt.topologies.io import read_matrix

        super().setup(context)
        if (self.attribute is None) == (self.matrix is None):
            raise InputError("give either attribute or matrix")
        options = {
            key: getattr(self, key) for key in ("encoding", "variable", "sheet", "comments", "delimiter")
        }
        for key in options:
            if self.matrix is None and options[key] is not None:
                raise InputError("applies only to a matrix", key=key)
        with at_key("matrix"):
            self._numbers = read_matrix(self.matrix, **options) if self.matrix else {}

    def on_arc(self, sender: str, receiver: str, attributes: Mapping[str, Any]) -> Sequence[LinkFault]:
        arc, key = f"the arc {sender!r} → {receiver!r}", "matrix" if self.matrix else "attribute"
        given = self._numbers.get((sender, receiver)) if self.matrix else attributes.get(self.attribute or "")
        if given is None:
            hint = "" if self.matrix else f" {self.attribute!r}; {suggest(self.attribute, attributes)}"
            raise InputError(f"{arc} has no number{hint}", key=key)
        most = 1e9 if self.quantity == "delay" else 1
        if not isinstance(given, int | float) or not 0 <= given * self.scale <= most:
            cause = f"{arc} has {given!r}, but a {self.quantity} times scale lies between 0 and {most:g}"
            raise InputError(cause, key=key)
        number = given * self.scale
        if self.quantity == "delay":
            return [Delay(ms=number, jitter=self.jitter, at=self.at, on=self.on, off=self.off)]
        rate = number if self.quantity == "loss" else 1 - number
        return [Loss(rate=rate, at=self.at, on=self.on, off=self.off)]


class Heal(ClusterChange, ArcChoice):
    """The link faults in force end, on all arcs or on some. Those planned for later still come."""

    kind = "heal"

    def apply(self, cluster: Cluster) -> Undo:
        cluster.heal(self)
        return None
