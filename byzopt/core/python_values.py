"""Turn the classes, instances and functions in a scenario into what a scenario file would have."""

import functools
import inspect
import re
import warnings
from collections.abc import Mapping
from typing import Any

from byzopt.core import catalog
from byzopt.core.errors import InputError, at_key
from byzopt.core.kinds import REQUIRED, Kind, Parameter, fits_a_table, read_parameters
from byzopt.core.objects import stored
from byzopt.core.objects.loading import GivenClass


def is_object(value: object) -> bool:
    """Whether a value stands for a kind. NetworkX's views can be called too, but are collections."""
    return isinstance(value, Kind | type) or (callable(value) and not hasattr(value, "__iter__"))


def as_tables(value: Any) -> Any:
    """A copy of lists and tables, in which each object has become a kind's name or table."""
    if type(value) in (int, float, str):
        return value
    if isinstance(value, Mapping):
        table = {key: _item(key, item) for key, item in value.items()}
        if isinstance(value.get("kind"), Kind):
            # The keys beside an instance change its parameters.
            own = table.pop("kind")
            return own | table
        return table
    if type(value) is tuple or isinstance(value, list):
        items = [_item(index, item) for index, item in enumerate(value)]
        return items if isinstance(value, list) else tuple(items)
    if not is_object(value):
        return value
    if isinstance(value, Kind):
        return _instance_table(value)
    return _class_name(value) if isinstance(value, type) else _keep(_function_name(value), value)


def _item(key: object, value: Any) -> Any:
    if type(value) in (int, float, str):
        return value
    with at_key(f"[{key}]" if isinstance(key, int) else str(key)):
        return as_tables(value)


def _class_name(cls: type) -> str:
    if not issubclass(cls, Kind):
        bases = "byzopt.Algorithm, Rule, Attack, Objective, Step, Topology, LinkFault or FaultPlan"
        raise InputError(f"the class {cls.__name__} must extend {bases}")
    if name := _known_name(cls):
        return name
    declared = _parameters(cls)
    fixed = {name: each.default for name, each in declared.items() if not fits_a_table(each.type)}
    for name, default in fixed.items():
        if default is REQUIRED:
            cause = f"a table cannot hold {name}, so give an instance, as in {cls.__name__}({name}=...)"
            raise InputError(cause)
    return _keep_class(cls, declared, fixed, None)


def _instance_table(made: Kind) -> dict[str, Any]:
    """An instance as a table of its parameters, which can be checked and varied. The rest is pickled."""
    cls = type(made)
    declared = _parameters(cls)
    values = {name: getattr(made, name, each.default) for name, each in declared.items()}
    # Its own `__init__` may have left a parameter as the class declares it.
    values = {name: each.default if isinstance(each, Parameter) else each for name, each in values.items()}
    values = {name: value for name, value in values.items() if value is not REQUIRED}
    if not (name := _known_name(cls)):
        base: Any = next(each for each in cls.__mro__ if catalog.is_built_in(each))
        # Its own `__init__` may have worked other attributes out from the parameters, so those must stay.
        free = declared if inspect.getattr_static(cls, "__init__") is base.__init__ else read_parameters(base)
        fixed = {key: value for key, value in _attributes(made).items() if key not in declared}
        for key, value in values.items():
            # A table has no way to say None.
            unsayable = value is None and declared[key].default is not None
            if key not in free or unsayable or not fits_a_table(declared[key].type):
                fixed[key] = value
        values = {key: value for key, value in values.items() if key not in fixed}
        name = _keep_class(cls, declared, fixed, made if fixed or free is not declared else None)
    given = {key: value for key, value in values.items() if not _is_default(value, declared[key])}
    return ({"kind": name} if cls.family else {}) | as_tables(given)  # type: ignore[no-any-return]


def _attributes(made: Kind) -> dict[str, Any]:
    """An instance's attributes, whether in its dictionary or in slots."""
    state: Any = object.__getstate__(made)
    return {**(state[0] or {}), **state[1]} if isinstance(state, tuple) else dict(state or {})


def _is_default(value: object, parameter: Parameter) -> bool:
    if value is parameter.default:
        return True
    same_type = type(value) is type(parameter.default)
    return same_type and type(value) in (int, float, str) and value == parameter.default


def _known_name(cls: type[Kind]) -> str:
    """The kind of a class that is built in or came from a file, or else nothing."""
    file, name = catalog.origin(cls)
    if file:
        return f"{file}:{name}"
    if not cls.__module__.startswith("byzopt."):
        return ""
    if cls.family and not name:
        raise InputError(f"byzopt.{cls.__name__} is a base class; give a class that extends it")
    return name or cls.__name__


def _parameters(cls: type) -> dict[str, Parameter]:
    """A class's parameters, read afresh, since a notebook's later cell may have changed a default."""
    try:
        return read_parameters(cls)
    except NameError as error:
        raise InputError(f"an annotation of {cls.__name__} cannot be read: {error}") from None


def _keep_class(
    cls: type[Kind], declared: dict[str, Parameter], fixed: dict[str, Any], made: Kind | None
) -> str:
    free = {name: parameter for name, parameter in declared.items() if name not in fixed}
    if made is not None:
        free = {name: parameter for name, parameter in free.items() if hasattr(made, name)}
    return _keep(cls.__name__, GivenClass(cls, free, fixed, made))


def _function_name(function: Any) -> str:
    while isinstance(function, functools.partial):
        function = function.func
    return str(getattr(function, "__name__", type(function).__name__))


def _keep(name: str, content: object) -> str:
    from byzopt.core.objects.pickling import pickled

    made = pickled(re.sub(r"\W", "", name)[:60] or "function", content)
    if made.uncopied:
        warnings.warn(
            f"{made.name} uses {', '.join(made.uncopied)}, which cannot be copied. The run cannot be "
            "replayed from its folder alone: that needs the same code to be importable, unchanged",
            stacklevel=2,
        )
    return stored.write(made)
