"""Pickle a user's code so that it stands alone, and so that the same code gives the same bytes.

cloudpickle does the work. This changes five of its habits:

- It refers to anything importable by name. The user's own modules may be edited, and other machines lack
  them, so they are copied. Installed packages are still named.
- It gives a class an id, by which unpickling in the same interpreter overwrites the original. There is none.
- Tracebacks lose the code's file. A script's name is kept, and so are the lines of a cell.
- Strings are shared by identity, and sets are in the order of their hashes. Both differ between processes.
- It cannot copy the caches of `functools`. They are copied empty.
"""

import functools
import hashlib
import io
import linecache
import operator
import os
import pickle
import pkgutil
import re
import sys
import threading
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from byzopt.core.errors import InputError
from byzopt.core.kinds import REQUIRED
from byzopt.core.objects.stored import Lines, Pickled

# An array of this size or more is kept apart, so that all the agents of a process can share it.
SHARED_BYTES = 2**20
# What cloudpickle puts in place of every file's name.
_UNNAMED = "<dynamic-code>"
_CLASS_ID = re.compile("[0-9a-f]{32}")
# What Python caches in a class once it has been used.
_CACHES = ("__slotnames__",)
_CACHED_FUNCTION = type(functools.cache(len))
# cloudpickle has one list of the modules to copy, for all threads.
_lock = threading.Lock()


def pickled(name: str, content: object) -> Pickled:
    """`content`, with all that it refers to. A module of the user's that cannot be copied is only named."""
    with _lock:
        first = _Pickler(copies_modules=True)
        try:
            return first.result(name, content, [])
        except Exception as error:
            refusal = first.refusal(name, error)
        if first.copied:
            second = _Pickler(copies_modules=False)
            try:
                return second.result(name, content, sorted(module.__name__ for module in first.copied))
            except Exception as error:
                refusal = second.refusal(name, error)
    raise refusal


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, *, copies_modules: bool) -> None:
        self._stream = io.BytesIO()
        self._buffers: list[bytes] = []
        super().__init__(self._stream, 5, self._keep_inline)
        self._copies_modules = copies_modules
        self.copied: list[ModuleType] = []
        self._imports: set[str] = set()
        self._lines: dict[str, Lines] = {}
        self._strings: dict[str, str] = {}
        self._sets: dict[int, _Call] = {}
        self._functions: list[FunctionType] = []
        self._latest: object = None

    def result(self, name: str, content: object, uncopied: list[str]) -> Pickled:
        try:
            self.dump(content)
        finally:
            for module in self.copied:
                cloudpickle.unregister_pickle_by_value(module)
        return Pickled(
            name=name,
            imports=sorted(self._imports),
            uncopied=uncopied,
            lines=self._lines,
            pickle=self._stream.getvalue(),
            buffers=self._buffers,
        )

    def refusal(self, name: str, error: Exception) -> InputError:
        """Why the pickling failed, with the name of the variable if it is a global one."""
        names = [
            variable
            for function in self._functions
            for variable in function.__code__.co_names
            if variable in function.__globals__ and function.__globals__[variable] is self._latest
        ]
        culprit = f"uses {names[0]!r}, which" if names else "holds something that"
        return InputError(
            f"{name} {culprit} cannot be copied to the agents ({error}). "
            "Make it inside the function, or in the class's setup(self, context)"
        )

    def persistent_id(self, value: object) -> object:
        """A stand-in that is pickled in the value's place, and that unpickles as the value."""
        if type(value) is str:
            return self._strings.setdefault(value, value)
        if value is REQUIRED:
            # This marker of a parameter with no default is known by its identity, so it is looked up again.
            return _Call(pkgutil.resolve_name, "byzopt.core.kinds:REQUIRED")
        if type(value) in (set, frozenset) and all(type(item) is str for item in value):  # type: ignore[attr-defined]
            return self._sets.setdefault(id(value), _Call(type(value), sorted(value)))  # type: ignore[call-overload]
        return None

    def reducer_override(self, value: Any) -> Any:
        self._latest = value
        if isinstance(value, CodeType):
            make, arguments = self.dispatch_table[CodeType](value.replace(co_filename=_UNNAMED))
            file = self._file_of(value)
            return make, tuple(file if isinstance(a, str) and a == _UNNAMED else a for a in arguments)
        if isinstance(value, ModuleType):
            self._meet(value)
        elif isinstance(value, (type, FunctionType, _CACHED_FUNCTION)):
            self._meet(sys.modules.get(value.__module__))
        if type(value) is functools.cached_property:
            return functools.cached_property, (value.func,), {"attrname": value.attrname}
        if isinstance(value, _CACHED_FUNCTION) and self._is_copied(value):
            decorator = _Call(functools.lru_cache, *value.cache_parameters().values())
            return operator.call, (decorator, value.__wrapped__)
        if isinstance(value, FunctionType):
            self._functions.append(value)
        reduced = super().reducer_override(value)
        if isinstance(value, type) and isinstance(reduced, tuple) and len(reduced) > 2:
            return _as_new_class(*reduced)
        return reduced

    def _meet(self, module: ModuleType | None) -> None:
        """Have a module of the user's copied, and note any other package that will have to be imported."""
        file = getattr(module, "__file__", None)
        if module is None or not file:
            return
        package = module.__name__.partition(".")[0]
        if package in ("__main__", "byzopt", "cloudpickle") or package in sys.stdlib_module_names:
            return
        if not self._copies_modules or not file.endswith(".py") or _is_installed(file):
            self._imports.add(package)
        elif module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self.copied.append(module)

    def _is_copied(self, function: Any) -> bool:
        """Whether another process could not import it by its name."""
        module = sys.modules.get(function.__module__)
        is_local = "<" in getattr(function, "__qualname__", "<")
        return is_local or module is None or module.__name__ == "__main__" or module in self.copied

    def _file_of(self, code: CodeType) -> str:
        """What tracebacks call the code's file: the script, or a name for these lines of a cell."""
        if os.path.isfile(code.co_filename):
            return code.co_filename
        first = code.co_firstlineno
        last = max((end for _, end, _, _ in code.co_positions() if end), default=first)
        text = "".join(linecache.getlines(code.co_filename)[first - 1 : last])
        if not text:
            return _UNNAMED
        name = f"<cell {hashlib.sha256(f'{first} {text}'.encode()).hexdigest()[:6]}>"
        self._lines[name] = Lines(first, text)
        return name

    def _keep_inline(self, buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < SHARED_BYTES:
            return True
        self._buffers.append(buffer.raw().tobytes())
        return False


class _Call:
    """Unpickles as the result of a call."""

    def __init__(self, function: Any, *arguments: object) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


def _as_new_class(make: Any, arguments: tuple[Any, ...], state: Any, *rest: Any) -> tuple[Any, ...]:
    """cloudpickle's recipe for a class, without the class's id and caches."""
    unnamed = tuple(
        None if isinstance(each, str) and _CLASS_ID.fullmatch(each) else each for each in arguments
    )
    members, slots = state
    members = {name: member for name, member in members.items() if name not in _CACHES}
    if not members.get("__annotations__", True):
        del members["__annotations__"]
    return make, unnamed, (members, slots), *rest


def _is_installed(file: str) -> bool:
    return not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)
