"""Make a plain function into a class of some family, whose one required method it is."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from byzopt.core.errors import InputError, RunError
from byzopt.core.kinds import REQUIRED, Kind, Parameter, declare, fits_a_table, parameters

K = TypeVar("K", bound=Kind)


class _Method(NamedTuple):
    name: str
    arguments: tuple[str, ...]
    # A function may leave out the arguments after these.
    fewest: int

    def __str__(self) -> str:
        return f"({', '.join(self.arguments)})"


_METHODS = {
    "algorithm": _Method("update", ("agent", "state", "heard"), 3),
    "rule": _Method("mix", ("own", "received", "beta"), 2),
    "attack": _Method("lie", ("view", "receiver"), 1),
    "objective": _Method("subgradient", ("x",), 1),
    "step": _Method("size", ("tick", "ticks"), 1),
    "topology": _Method("graph", ("context",), 0),
    "fault": _Method("act", ("message",), 1),
    "measure": _Method("value", ("view",), 1),
    "model": _Method("build", ("features", "classes"), 0),
    "loss": _Method("value", ("scores", "labels"), 2),
}
# A fault's function is a plan if its first argument is called so.
_PLAN = _Method("faults", ("graph", "ticks", "rng"), 1)
_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
_BY_NAME = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
_NAMED_TYPES = {"int": int, "float": float, "str": str, "bool": bool}


def class_for(base: type[K], function: Any, name: str) -> type[K]:
    """A class under `base` whose method calls `function`. Its further arguments become the parameters."""
    if base.family not in _METHODS:
        raise InputError(f"a {base.family} cannot be a function, as {name} is")
    method = _METHODS[base.family]
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        # One that is written in C may not say.
        arguments = [inspect.Parameter(each, _POSITIONAL[0]) for each in method.arguments[: method.fewest]]
    if base.family == "fault" and arguments and arguments[0].name == _PLAN.arguments[0]:
        method = _PLAN
    count = _count_taken(arguments, method)
    if count < method.fewest:
        raise InputError(f"as the {base.family}, {name} must take the arguments {method}")
    parent = _owner(base, method.name)
    own = _own_parameters(arguments[count:], parent, f"byzopt itself gives {name} only {method}.")
    # One of the method's arguments may also be asked for by name alone.
    by_name = {
        each.name: method.arguments.index(each.name)
        for each in arguments[count:]
        if each.name in method.arguments and each.kind in _BY_NAME
    }
    own = {key: parameter for key, parameter in own.items() if key not in by_name}

    def call(self: Kind, *given: Any) -> Any:
        named = {key: getattr(self, key) for key in own} | {key: given[at] for key, at in by_name.items()}
        return function(*given[:count], **named)

    members = _members(method, call, name) | {"batched": getattr(function, "batched", False)}
    cls = type(name, (parent,), {**members, "__module__": "__main__", "__doc__": function.__doc__})
    declare(cls, parameters(parent) | own)
    return cls


def _count_taken(arguments: list[inspect.Parameter], method: _Method) -> int:
    """How many of the method's arguments the function takes by position.

    One with a default is the function's own, as in `lambda own, received, c=c`, unless the method needs it.
    """
    for count, each in enumerate(arguments[: len(method.arguments)]):
        if each.kind is each.VAR_POSITIONAL:
            return len(method.arguments)
        is_own = each.default is not each.empty and each.name != method.arguments[count]
        if each.kind not in _POSITIONAL or (is_own and count >= method.fewest):
            return count
    return min(len(arguments), len(method.arguments))


def _owner(base: type, method: str) -> type:
    """The base, or for faults the nearest class under it, that has the method."""
    classes = [base]
    for cls in classes:
        if hasattr(cls, method):
            return cls
        classes += cls.__subclasses__()
    raise InputError(f"a function with these arguments cannot be a byzopt.{base.__name__}")


def _own_parameters(arguments: list[inspect.Parameter], parent: type, doc: str) -> dict[str, Parameter]:
    """The arguments that a table can set. Any other keeps its default."""
    found = {}
    for each in arguments:
        if each.kind not in _BY_NAME or each.name.startswith("_") or hasattr(parent, each.name):
            continue
        default = REQUIRED if each.default is each.empty else each.default
        if default is not REQUIRED and type(default) not in (int, float, str, bool):
            continue
        if isinstance(default, float) and not math.isfinite(default):
            continue
        hint = _NAMED_TYPES.get(each.annotation) if isinstance(each.annotation, str) else each.annotation
        if hint is None or not fits_a_table(hint):
            hint = int | float if default is REQUIRED or type(default) is int else type(default)
        found[each.name] = Parameter(default, doc, type=hint)
    return found


def _members(method: _Method, call: Callable[..., Any], name: str) -> dict[str, Any]:
    if method.name == "subgradient":
        return _objective_members(call, name)
    if method.name != "update":
        return {method.name: call}

    def update(self: Kind, *given: Any) -> Any:
        state = call(self, *given)
        return state if state is None or isinstance(state, Mapping) else {"x": state}

    return {"update": update}


def _objective_members(call: Callable[..., Any], name: str) -> dict[str, Any]:
    """The function returns the gradient, or the value and the gradient, as for SciPy's `jac=True`."""

    def has_value(result: Any) -> bool:
        return isinstance(result, tuple) and len(result) == 2 and np.ndim(result[1]) > 0

    def subgradient(self: Kind, x: Any) -> Any:
        result = call(self, x)
        if isinstance(result, int | float | np.number):
            raise RunError(
                f"{name} returned one number, but an objective's function must return the gradient, "
                f"of shape ({len(x)},), or the pair (value, gradient)"
            )
        return result[1] if has_value(result) else result

    def value(self: Kind, x: Any) -> float:
        if not has_value(result := call(self, x)):
            raise NotImplementedError(f"{name} must return the pair (value, gradient) for this")
        return float(np.asarray(result[0]).item())

    return {"subgradient": subgradient, "value": value}
