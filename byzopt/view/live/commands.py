"""What the live page can ask a run to do."""

from typing import Any, Literal

import msgspec

from byzopt.attacks import Attack
from byzopt.coordinator.control.client import Handle
from byzopt.core import catalog
from byzopt.core.errors import InputError
from byzopt.topologies.size import counted
from byzopt.view.style import shortened


class PageCommand(msgspec.Struct, forbid_unknown_fields=True):
    """All that the page can ask for. It cannot name a file, so the token never runs code."""

    do: Literal[
        "lie", "crash", "recover", "cut", "loss", "delay", "partition", "heal", "pause", "step", "continue"
    ]
    node: str | None = None
    attack: str = "equivocate"
    arc: tuple[str, str] | None = None
    # A rate of loss, or a delay in milliseconds. With a `node`, it is for that node's arcs.
    amount: float = 0.0
    # The nodes on one side of a partition.
    group: list[str] = []


def attacks() -> list[str]:
    """The built-in attacks that need no settings."""
    return list(catalog.ready_to_use(Attack))


def execute(handle: Handle, command: PageCommand) -> str:
    """Carry out a command, and say what came of it."""
    match command.do:
        case "pause":
            return f"Held at tick {handle.pause():,}."
        case "step":
            return f"Reached tick {handle.step():,}."
        case "continue":
            return f"Going on from tick {handle.proceed():,}."
    words, kind, settings = _fault(command)
    return f"{words} from tick {handle.inject(kind, **settings):,}."


def _fault(command: PageCommand) -> tuple[str, str, dict[str, Any]]:
    """The fault that a command injects: its effect in words, its kind and its settings."""
    node, arc, amount = command.node, command.arc, command.amount
    who = f"Node {shortened(node)}"
    # The arcs that a loss, a delay or a healing is for.
    arcs = "All arcs" if node is None else f"The arcs of node {shortened(node)}"
    scope = {} if node is None else {"node": node}
    link = f"The arc {shortened(arc[0])} → {shortened(arc[1])}" if arc else ""
    match command.do:
        case "lie" if command.attack in attacks():
            return f"{who} lies", "byzantine", {"node": node, "attack": command.attack}
        case "crash":
            return f"{who} is down", "crash", {"node": node}
        case "recover":
            return f"{who} is honest", "recover", {"node": node}
        case "cut" if arc:
            return f"{link} is cut", "loss", {"rate": 1.0, "links": [list(arc)]}
        case "heal" if arc:
            return f"{link} is healed", "heal", {"links": [list(arc)]}
        case "heal":
            return f"{arcs} are healed", "heal", scope
        case "loss":
            return f"{arcs} lose {amount:.0%}", "loss", {"rate": amount, **scope}
        case "delay":
            return f"{arcs} take {amount:g} ms more", "delay", {"ms": amount, **scope}
        case "partition":
            words = f"{counted(len(command.group), 'node')} and the rest are cut apart"
            return words, "partition", {"groups": [command.group]}
    cause = "needs an arc" if command.do == "cut" else "is not an attack that the page offers"
    raise InputError(cause, key=command.do)
