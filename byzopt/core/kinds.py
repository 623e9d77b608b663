"""One declaration for everything pluggable: a `kind`, typed parameters and a docstring.

Validation, `byzopt list`, `--help` and the reference pages all read it. A parameter is an annotated
class attribute whose name has no leading underscore:

    class Scale(Attack):
        '''Send each receiver its own state, scaled.'''

        kind = "scale"
        factor: float = param(2.0, doc="The scale.", gt=0)

Parameters may be numbers, strings, booleans, `Literal`s, `Node`s, `Path`s, the array types, other
kinds, and lists, tuples, tables and `| None` of these.
"""

import copy
import functools
import types
import typing
import weakref
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, TypeAlias, dataclass_transform

# The name of a node of the scenario's graph.
Node: TypeAlias = Annotated[str, "node"]

REQUIRED: Any = object()


@dataclass(frozen=True)
class Context:
    """What a declaration is checked against."""

    dimension: int = 1
    beta: int = 1
    seed: int = 0
    # None where any name will do.
    nodes: Collection[str] | None = None
    # Relative paths start here.
    folder: Path = Path()
    # False refuses plug-in files, which are code.
    plugins: bool = True


@dataclass(frozen=True)
class Parameter:
    """One setting of a kind."""

    default: Any = REQUIRED
    doc: str = ""
    bounds: Mapping[str, float] = field(default_factory=dict)
    type: Any = Any
    omit_default: bool = False


def param(default: Any = REQUIRED, *, doc: str = "", omit_default: bool = False, **bounds: float) -> Any:
    """Declare a parameter's default, its one-line description and its bounds (gt, ge, lt, le).

    `omit_default` is for a parameter added to a released kind. While it has its default, it is left out of
    the tables that are stored and sent, which older nodes and readers therefore still accept.
    """
    return Parameter(default, doc, bounds, omit_default=omit_default)


# `param` is not named as a field specifier, so that type checkers accept a default given by position.
@dataclass_transform(kw_only_default=True, eq_default=False)
class Kind:
    """Base of rules, attacks, objectives, steps, topologies and faults."""

    # The name in a scenario. Empty in a base class.
    kind: ClassVar[str] = ""
    # Set by each family's base: its name, the module or package of its built-in kinds, and its default.
    family: ClassVar[str] = ""
    home: ClassVar[str] = ""
    default_kind: ClassVar[str] = ""
    # Whether it is byzopt's own, but calls code or a program of the user's.
    _byzopt_runs_users_code: ClassVar[bool] = False

    def __init__(self, **values: Any) -> None:
        for name, parameter in parameters(type(self)).items():
            value = values.pop(name) if name in values else copy.copy(parameter.default)
            if value is REQUIRED:
                raise TypeError(f"{type(self).__name__} needs {name}")
            setattr(self, name, value)
        if values:
            raise TypeError(f"{type(self).__name__} has no parameter {next(iter(values))}")

    def setup(self, context: Context) -> None:
        """Check the parameters together and make any private state. Runs once, after each is validated.

        Raise `InputError(cause, key=parameter)` to refuse them.
        """

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={getattr(self, name)!r}" for name in parameters(type(self)))
        return f"{type(self).__name__}({values})"


_declared: weakref.WeakKeyDictionary[type, dict[str, Parameter]] = weakref.WeakKeyDictionary()


def parameters(cls: type) -> dict[str, Parameter]:
    """A kind's parameters: its own first, then those that it inherits."""
    found = _declared.get(cls)
    if found is None:
        found = _declared[cls] = read_parameters(cls)
    return found


def declare(cls: type, declared: dict[str, Parameter]) -> None:
    """Give a class its parameters, in place of those that its annotations would give."""
    _declared[cls] = declared


def read_parameters(cls: type) -> dict[str, Parameter]:
    """As `parameters`, from the class as it is now."""
    hints = typing.get_type_hints(cls, include_extras=True)
    found: dict[str, Parameter] = {}
    for base in cls.__mro__:
        for name in getattr(base, "__annotations__", {}):
            if name in found or name.startswith("_") or typing.get_origin(hints[name]) is ClassVar:
                continue
            declared = getattr(cls, name, REQUIRED)
            declared = declared if isinstance(declared, Parameter) else Parameter(declared)
            found[name] = replace(declared, type=hints[name])
    return found


def is_batched(cls: type) -> bool:
    """Whether a class works on many agents at once. A user's class must say so itself, not inherit it."""
    owner = next((each for each in cls.__mro__ if "batched" in vars(each)), None)
    if owner is None or vars(owner)["batched"] is not True:
        return False
    return cls.__module__.startswith("byzopt.") or not owner.__module__.startswith("byzopt.")


def accept_one(cls: type, name: str, as_batch: Callable[..., tuple[Any, ...] | None]) -> None:
    """Let a batched class's method be called for one agent too, as the rest of byzopt and attacks call it.

    `as_batch` turns one agent's arguments into those of a batch of one. For a batch's, it gives None.
    """
    method = getattr(cls, name, None)
    if method is None or hasattr(method, "_byzopt_accepts_one") or not is_batched(cls):
        return

    @functools.wraps(method)
    def either(self: Kind, *arguments: Any) -> Any:
        if (batch := as_batch(*arguments)) is None:
            return method(self, *arguments)
        result = method(self, *batch)
        return result[0] if getattr(result, "shape", ())[:1] == (1,) and result.ndim > 1 else result

    either._byzopt_accepts_one = True  # type: ignore[attr-defined]
    setattr(cls, name, either)


def fits_a_table(hint: Any) -> bool:
    """Whether a scenario's table can hold the values of a type."""
    origin = typing.get_origin(hint)
    if origin in (Literal, Annotated):
        return True
    if origin in (list, tuple, dict, typing.Union, types.UnionType):
        return all(each is Ellipsis or fits_a_table(each) for each in typing.get_args(hint))
    return hint in (int, float, str, bool, Path, type(None)) or (
        isinstance(hint, type) and issubclass(hint, Kind)
    )
