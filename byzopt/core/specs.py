"""Turn a scenario's table (a *spec*) into a validated kind, and a kind back into its table."""

import functools
import math
import types
import typing
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias, TypeVar

import msgspec
import numpy as np

from byzopt.core import catalog
from byzopt.core.arrays import Array
from byzopt.core.errors import InputError, at_key, suggest
from byzopt.core.kinds import REQUIRED, Context, Kind, Node, parameters
from byzopt.core.python_values import as_tables, is_object
from byzopt.core.text import node_name

K = TypeVar("K", bound=Kind)
Spec: TypeAlias = dict[str, Any]

_SCALARS = frozenset([int, float, str, bool])
_NUMPY_VALUES = np.ndarray, np.generic


def build(base: type[K], spec: object, context: Context) -> K:
    """Validate `spec` as a kind under `base`: a table, a bare kind name, a class, an instance or a function.

    A base with no family is a plain table of settings, with no `kind` key.
    """
    if is_object(spec.get("kind") if isinstance(spec, Mapping) else spec):
        spec = as_tables(spec)
    if isinstance(spec, str) and base.family:
        spec = {"kind": spec}
    if not isinstance(spec, Mapping):
        raise InputError(f"expected a table, got {_show(spec)}")
    given = dict(spec)
    return fill(_choose(base, given, context) if base.family else base, given, context)


def fill(cls: type[K], given: Mapping[str, Any], context: Context) -> K:
    """Validate `given` as the parameters of a class that is already chosen."""
    made = before_setup(cls, given, context)
    made.setup(context)
    return made


def before_setup(cls: type[K], given: Mapping[str, Any], context: Context) -> K:
    """As `fill`, but `setup` has not run: each parameter is checked by itself, and no file is read."""
    declared = parameters(cls)
    for name in given:
        if name not in declared:
            owner = f" for {cls.family} {catalog.origin(cls)[1]!r}" if cls.family else ""
            raise InputError(f"unknown key{owner}; {suggest(name, declared)}", key=str(name))
    values: dict[str, Any] = {}
    for name, parameter in declared.items():
        value = given.get(name, parameter.default)
        if value is None and name not in given:
            values[name] = None
            continue
        with at_key(name):
            if value is REQUIRED:
                raise InputError(f"is missing. {parameter.doc}".strip())
            values[name] = convert(value, parameter.type, context, parameter.bounds)
    return cls(**values)


def _choose(base: type[K], given: Spec, context: Context) -> type[K]:
    """Take `kind` out of `given`, and find its class."""
    name = given.pop("kind", None)
    if name is None:
        for key in given:
            if suggest(key, ["kind"]).startswith("did"):
                raise InputError("unknown key; did you mean 'kind'?", key=str(key))
        name = base.default_kind
    with at_key("kind"):
        if not isinstance(name, str) or not name:
            raise InputError(f"must name the {base.family}; {suggest('', catalog.built_in(base))}")
        return catalog.find(base, name, context)


def convert(value: Any, hint: Any, context: Context, bounds: Mapping[str, float] | None = None) -> Any:
    """Check one value against its declared type."""
    if hint is Node:
        return _node(value, context)
    if hint in (int, float, str, bool) and type(value) in _SCALARS:
        return _scalar(value, hint, bounds or {})
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return _either(value, arguments, context, bounds)
    if origin is Annotated and arguments[1] == "node":
        return _node(value, context)
    if origin is Annotated and arguments[0] == Array:
        return _array(value, arguments[1], context.dimension)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if origin in (list, tuple):
        return _sequence(value, origin, arguments, context, bounds)
    if origin is dict:
        if not isinstance(value, Mapping):
            raise InputError(f"expected a table, got {_show(value)}")
        table = {}
        for key, item in value.items():
            with at_key(f'"{key}"'):
                table[convert(key, arguments[0], context)] = convert(item, arguments[1], context, bounds)
        return table
    if origin is Literal and value not in arguments:
        raise InputError(f"unknown choice {_show(value)}; {suggest(value, map(str, arguments))}")
    if hint is Path:
        if not isinstance(value, str | Path) or "\0" in str(value):
            raise InputError(f"expected a file name, got {_show(value)}")
        return context.folder / value
    if isinstance(hint, type) and issubclass(hint, Kind):
        return build(hint, value, context)
    return _scalar(value, hint, bounds or {})


def _either(value: Any, hints: tuple[Any, ...], context: Context, bounds: Mapping[str, float] | None) -> Any:
    if value is None and type(None) in hints:
        return None
    *others, last = (hint for hint in hints if hint is not type(None))
    for hint in others:
        try:
            return convert(value, hint, context, bounds)
        except InputError:
            continue
    return convert(value, last, context, bounds)


def _sequence(
    value: Any, origin: Any, hints: tuple[Any, ...], context: Context, bounds: Mapping[str, float] | None
) -> Any:
    if not isinstance(value, list | tuple):
        raise InputError(f"expected a list, got {_show(value)}")
    fixed = origin is tuple and hints[-1] is not Ellipsis
    if fixed and len(value) != len(hints):
        raise InputError(f"expected {len(hints)} items, got {_show(value)}")
    items = []
    for index, item in enumerate(value):
        with at_key(f"[{index}]"):
            items.append(convert(item, hints[index if fixed else 0], context, bounds))
    return origin(items)


def _scalar(value: Any, hint: Any, bounds: Mapping[str, Any]) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"must be a finite number, not {value}")
    if type(value) is int and abs(value) >= 2**63:
        raise InputError("is too large a number")
    if hint is int and isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    try:
        bounded = bounds and hint in (int, float)
        return msgspec.convert(value, _within(hint, **bounds) if bounded else hint)
    except msgspec.ValidationError as error:
        wanted = str(error).split(", got")[0].removeprefix("Expected ")
        for name, words in _TYPE_WORDS.items():
            wanted = wanted.replace(f"`{name}`", words)
        raise InputError(f"expected {wanted}, got {_show(value)}") from None


@functools.lru_cache(maxsize=1024, typed=True)
def _within(number: type, **bounds: Any) -> Any:
    """The type of a number with bounds. Making it takes far longer than checking a value against it."""
    return Annotated[number, msgspec.Meta(**bounds)]


_TYPE_WORDS = {"int": "a whole number", "float": "a number", "str": "a string", "bool": "true or false"}


def _node(value: Any, context: Context) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | np.integer) or value == "":
        raise InputError(f"expected a node's name, got {_show(value)}")
    name = node_name(value)
    if context.nodes is not None and name not in context.nodes:
        raise InputError(f"unknown node {name!r}; {suggest(name, context.nodes)}")
    return name


def _array(value: Any, shape: str, dimension: int) -> Array:
    try:
        given = np.asarray(value)
    except ValueError:
        raise InputError("has rows of different lengths") from None
    if given.dtype.kind not in "iuf":
        raise InputError(f"expected numbers, got {_show(value)}")
    array = np.array(given, dtype=np.float64, order="C")
    if shape != "any vector" and not np.isfinite(array).all():
        raise InputError(f"must hold finite numbers, not {array[~np.isfinite(array)].flat[0]}")
    if shape.endswith("vector") and array.ndim == 0:
        return np.full(dimension, array)
    has_rows = shape in ("matrix", "rows")
    if has_rows and array.size == 0 and (shape == "matrix" or array.ndim != 2):
        return array.reshape(0, dimension)
    if array.ndim != (2 if has_rows else 1):
        wanted = "rows of numbers" if has_rows else "a list of numbers"
        raise InputError(f"expected {wanted}, got {_show(value)}")
    if shape not in ("numbers", "rows") and array.shape[-1] != dimension:
        each = " in each row" if shape == "matrix" else ""
        raise InputError(f"has {array.shape[-1]} numbers{each}, but dimension is {dimension}")
    return array


def _show(value: object) -> str:
    # NumPy is slow to print, and most of these messages are for a type that is only tried.
    text = f"an array of shape {value.shape}" if isinstance(value, np.ndarray) else repr(value)
    return text if len(text) <= 60 else text[:57] + "…"


def spec_of(made: Kind, place: Callable[[Path], str] = str) -> Spec:
    """The table that builds `made` again, defaults filled in. `place` says where each file now lies."""
    spec: Spec = {}
    if made.family:
        file, name = catalog.origin(type(made))
        spec["kind"] = f"{place(file)}:{name}" if file else name
    for name, parameter in parameters(type(made)).items():
        if (value := getattr(made, name)) is not None:
            if parameter.omit_default and value == parameter.default:
                continue
            spec[name] = value if type(value) in _SCALARS else _plain(value, place)
    return spec


def _plain(value: Any, place: Callable[[Path], str]) -> Any:
    if type(value) in _SCALARS:
        return value
    if isinstance(value, _NUMPY_VALUES):
        return value.tolist()
    if isinstance(value, Kind):
        return spec_of(value, place)
    if isinstance(value, Path):
        return place(value)
    if isinstance(value, list | tuple):
        return [_plain(item, place) for item in value]
    if isinstance(value, Mapping):
        return {key: _plain(item, place) for key, item in value.items()}
    return value
