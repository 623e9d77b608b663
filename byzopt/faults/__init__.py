"""Faults: what happens to a run, whether a scenario plans it or a user injects it.

To add a fault, declare a class with a `kind` in the module for what it acts on. Nothing needs registering.

    links.py     what happens to each message on an arc. The receiver applies these
    network.py   which arcs get which link faults: partitions, measurements and `heal`
    nodes.py     lying, crashing, stalling, joining and leaving
    wiring.py    which arcs there are
    plans.py     the base of plug-ins that plan any of the above

`cluster/` is the state that they act on.
"""

import math
from typing import Any

from byzopt.core.catalog import is_built_in
from byzopt.core.errors import InputError
from byzopt.core.kinds import Kind, param


class Fault(Kind):
    """Something that happens to a run, whether a scenario plans it or a user injects it."""

    family = "fault"
    home = __name__

    at: int = param(0, doc="The tick from which it applies.", ge=0)

    def __init_subclass__(cls) -> None:
        # A plug-in goes by its class's name in messages, and in the seeds of its draws.
        if not is_built_in(cls):
            cls.kind = cls.__name__

    @property
    def end(self) -> float:
        """The tick at which it ends by itself, or infinity."""
        return math.inf


class TimedFault(Fault):
    """A fault that can end."""

    until: int | None = param(None, doc="The tick from which it no longer applies.", ge=0)

    @property
    def end(self) -> float:
        return math.inf if self.until is None else self.until

    def __init__(self, **values: Any) -> None:
        # Checked here, so that a plug-in's `setup` need not call its base's.
        super().__init__(**values)
        if self.until is not None and self.until <= self.at:
            raise InputError(f"must be later than tick {self.at}, when the fault begins", key="until")
