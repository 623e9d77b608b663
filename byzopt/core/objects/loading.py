"""Unpickle a plug-in. Only `catalog` does this, where plug-ins are allowed.

Every load makes a new class, with its own copy of the variables that the code refers to. So agents share
nothing on either engine, and no run leaves anything behind for the next or for its own replay.
"""

import io
import linecache
import pickle
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from byzopt.core.errors import InputError
from byzopt.core.kinds import Kind, Parameter, declare
from byzopt.core.objects import stored
from byzopt.core.objects.functions import class_for

K = TypeVar("K", bound=Kind)


class GivenClass(NamedTuple):
    """What is pickled for a class or an instance. For a function, it is the function alone."""

    cls: type[Kind]
    # The parameters that a table can set, with annotations already evaluated in their own module.
    parameters: dict[str, Parameter]
    # The other attributes of each instance.
    attributes: dict[str, Any]
    # The instance that they come from, if any. The class's own `__init__` has then done its work.
    made: Kind | None


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, stand_in: Any) -> Any:
        return stand_in


def load(base: type[K], path: Path) -> type[K]:
    """The class in a file, or the one that its function makes under `base`."""
    file = stored.read(path)
    content = _unpickle(file)
    if isinstance(content, GivenClass):
        if not issubclass(content.cls, base):
            raise InputError(f"{file.name} does not extend byzopt.{base.__name__}")
        cls: type[K] = _restored(content)
    else:
        cls = class_for(base, content, file.name)
    cls._byzopt_pickle = (path.resolve(), file.name)  # type: ignore[attr-defined]
    return cls


def _unpickle(file: stored.Pickled) -> object:
    alone = "so it cannot be run from its folder alone"
    if file.python != stored.PYTHON:
        raise InputError(
            f"{file.name} was pickled by {file.python}, and this is {stored.PYTHON}, {alone}. "
            f"Use {file.python}, or run the script or notebook again"
        )
    for name, lines in file.lines.items():
        if name not in linecache.cache:
            text = ["\n"] * (lines.first - 1) + lines.text.splitlines(keepends=True)
            linecache.cache[name] = (len(lines.text), None, text, name)
    try:
        return _Unpickler(io.BytesIO(file.pickle), buffers=file.buffers).load()
    except ModuleNotFoundError as error:
        cause = f"{file.name} needs the module {error.name!r}, which cannot be imported here, {alone}"
        raise InputError(cause) from None
    except Exception as error:
        raise InputError(
            f"{file.name} cannot be unpickled here ({type(error).__name__}: {error}), {alone}. "
            "Run the script or notebook again"
        ) from None


def _restored(given: GivenClass) -> Any:
    """The given class with its attributes, as a subclass: an installed package's must not be changed."""
    owners = (each for each in given.cls.__mro__ if each.__module__.startswith("byzopt."))
    maker: Any = next(owners) if given.made is not None else given.cls

    def initialise(self: Kind, **values: Any) -> None:
        maker.__init__(self, **values)
        for name, value in given.attributes.items():
            if given.made is not None or name not in vars(self):
                object.__setattr__(self, name, value)
        if given.made is not None:
            # An attribute, such as a bound method, may refer to the instance that was given.
            given.made.__dict__ = self.__dict__

    members: dict[str, Any] = {
        "__init__": initialise,
        "__module__": given.cls.__module__,
        "__doc__": given.cls.__doc__,
    }
    # Kinds are told apart by identity, which a dataclass would give up.
    members |= {"__eq__": object.__eq__, "__hash__": object.__hash__}
    cls = type(given.cls)(given.cls.__name__, (given.cls,), members)  # type: ignore[misc]
    declare(cls, given.parameters)
    return cls
