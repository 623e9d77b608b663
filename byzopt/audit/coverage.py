"""Which agents an audit can vouch for, as read from the stored scenario without building its algorithms."""

from collections.abc import Mapping
from typing import Any

# In these orders of the subgradient method, what an agent hears reaches it only through the rule, on x.
_ORDERS = ("combine-then-adapt", "dgd")


class Coverage:
    """An audit judges what the rule made of x. Another algorithm may use what it hears in any other way."""

    def __init__(self, table: Mapping[str, Any]) -> None:
        self._common = table.get("algorithm", {})
        agents = table.get("agents")
        tables = agents.items() if isinstance(agents, dict) else ()
        self._own = {name: t["algorithm"] for name, t in tables if isinstance(t, dict) and "algorithm" in t}

    def other_algorithm(self, name: str) -> str:
        """The name of an agent's algorithm, unless the audit covers the whole of it."""
        spec = self._own.get(name, self._common)
        spec = spec if isinstance(spec, dict) else {"kind": spec}
        kind = str(spec.get("kind", "subgradient"))
        if kind != "subgradient":
            return kind.rpartition(":")[2]
        order = spec.get("order", _ORDERS[0])
        return "" if order in _ORDERS else str(order)
