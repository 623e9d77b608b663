"""Find a kind by name: built in, in a user's file or pickled object, or installed through an entry point."""

import contextlib
import functools
import importlib
import pkgutil
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import TypeVar

from byzopt.core import randomness
from byzopt.core.errors import InputError, suggest
from byzopt.core.kinds import REQUIRED, Context, Kind, parameters
from byzopt.core.objects import stored
from byzopt.core.text import read_text

K = TypeVar("K", bound=Kind)

_PLUGIN_PREFIX = "byzopt_plugin_"
_installed_names: dict[type, str] = {}


def built_in(base: type[K]) -> dict[str, type[K]]:
    """Every built-in kind under `base`, by name."""
    return {name: cls for name, cls in _scan(base.home).items() if issubclass(cls, base)}


def ready_to_use(base: type[K]) -> dict[str, type[K]]:
    """The built-in kinds that a bare name can stand for, because each of their keys has a default."""
    return {
        name: cls
        for name, cls in built_in(base).items()
        if all(parameter.default is not REQUIRED for parameter in parameters(cls).values())
    }


@functools.cache
def _scan(home: str) -> dict[str, type[Kind]]:
    """The kinds in a module, or in a package's own modules. Subpackages stay unloaded."""
    root = importlib.import_module(home)
    children = pkgutil.iter_modules(getattr(root, "__path__", []), home + ".")
    modules = [root, *(importlib.import_module(child.name) for child in children if not child.ispkg)]
    found = {
        cls.kind: cls
        for module in modules
        for cls in vars(module).values()
        if isinstance(cls, type) and issubclass(cls, Kind) and cls.home == home and vars(cls).get("kind")
    }
    return dict(sorted(found.items()))


def installed(base: type[Kind]) -> list[str]:
    """The names that other packages offer in the entry-point group `byzopt.<family>`."""
    from importlib.metadata import entry_points

    return sorted(entry_points(group=f"byzopt.{base.family}").names)


def find(base: type[K], name: str, context: Context) -> type[K]:
    """The class that a scenario's `kind` names."""
    known = built_in(base)
    return known[name] if name in known else find_plug_in(base, name, context)


def find_plug_in(base: type[K], name: str, context: Context) -> type[K]:
    """As `find`, for a name that is not built in. It spares an agent the loading of the built-in kinds."""
    if name.endswith(".py"):
        if getattr(base, "is_function", False):
            raise InputError(f'name the function too, as in "{name}:my_{base.family}"')
        raise InputError(f'name the class too, as in "{name}:My{base.__name__}"')
    file, _, class_name = name.rpartition(":")
    if file.endswith(".py"):
        require_trust(name, context)
        module = _load_file(context.folder / file)
        if getattr(base, "is_function", False):
            return _function_in(module, class_name, base)
        members = vars(module)
        classes = {k: v for k, v in members.items() if _extends(v, base)}
        if class_name not in classes:
            cause = f"has no byzopt.{base.__name__} called {class_name!r}; {suggest(class_name, classes)}"
            raise InputError(cause, file=file)
        found: type[K] = classes[class_name]
        return found
    if file.endswith(stored.SUFFIX):
        from byzopt.core.objects.loading import load

        if not context.plugins:
            raise InputError(
                f"{class_name} was given as a Python object, and loading its pickle runs code; if you trust "
                "it, allow it with --allow-plugins, or in Python with allow_plugins=True"
            )
        return load(base, context.folder / file)
    if name in installed(base):
        return _load_entry_point(base, name)
    if getattr(base, "is_function", False):
        raise InputError(f'{name!r} does not name a file and a function in it, as "mine.py:{name}" would')
    raise InputError(f"unknown {base.family} {name!r}; {suggest(name, [*built_in(base), *installed(base)])}")


def require_trust(code: str, context: Context) -> None:
    """Refuse a user's code, so named, unless the context allows it."""
    if not context.plugins:
        raise InputError(f"{code} is code; if you trust it, allow it with --allow-plugins")


def origin(cls: type[Kind]) -> tuple[Path | None, str]:
    """How `find` reaches a class: its plug-in file, if any, and its name."""
    pickled: tuple[Path, str] | None = vars(cls).get("_byzopt_pickle")
    if pickled:
        return pickled
    if cls.__module__.startswith(_PLUGIN_PREFIX):
        return Path(str(sys.modules[cls.__module__].__file__)), cls.__name__
    return None, _installed_names.get(cls, cls.kind)


def is_built_in(cls: type) -> bool:
    """Whether byzopt itself defines all that the class does, and so can vouch for what it declares."""
    return cls.__module__.startswith("byzopt.") and not getattr(cls, "_byzopt_runs_users_code", False)


@contextlib.contextmanager
def plug_in_errors(plug_in: Kind, method: str) -> Iterator[None]:
    """Turn what a plug-in's method raises before the run into an InputError that names its line."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        file = origin(type(plug_in))[0]
        frames = traceback.extract_tb(error.__traceback__)
        if file and file.suffix == stored.SUFFIX:
            # Its code names the script or the cell that it came from.
            skipped = (str(Path(__file__).parents[1]), contextlib.__file__)
            file = next((Path(f.filename) for f in frames if not f.filename.startswith(skipped)), None)
        lines = [f.lineno for f in frames if f.filename == str(file)]
        place = f" at line {lines[-1]} of {file}" if lines else ""
        raised = f"{type(error).__name__}{place}: {error}"
        called = type(plug_in).__name__ + (method and f".{method}")
        raise InputError(f"{called}() raised {raised}") from None


def _function_in(module: ModuleType, name: str, base: type[K]) -> type[K]:
    """The class that a function in a plug-in file makes, for a family whose plug-ins are functions."""
    from byzopt.core.objects.functions import class_for

    path = Path(str(module.__file__))
    functions = {k: v for k, v in vars(module).items() if callable(v) and not isinstance(v, type)}
    if name not in functions:
        raise InputError(f"has no function called {name!r}; {suggest(name, functions)}", file=path.name)
    cls = class_for(base, functions[name], name)
    cls.__module__ = module.__name__
    return cls


def _extends(value: object, base: type) -> bool:
    return isinstance(value, type) and issubclass(value, base) and value is not base


def _load_file(path: Path) -> ModuleType:
    """Run a plug-in under a name of its own. Its folder never joins `sys.path`."""
    source = read_text(path, limit=2**20)
    path = path.resolve()
    name = _PLUGIN_PREFIX + randomness.key(path, source).hex()
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(source, path, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
            line = lines[-1] if lines else getattr(error, "lineno", "?")
            raise InputError(f"{type(error).__name__}: {error}", key=f"line {line}", file=path) from None
    return sys.modules[name]


def _load_entry_point(base: type[K], name: str) -> type[K]:
    from importlib.metadata import entry_points

    try:
        cls: type[K] = entry_points(group=f"byzopt.{base.family}")[name].load()
    except Exception as error:
        raise InputError(f"the installed {base.family} {name!r} failed to load: {error!r}") from None
    if not _extends(cls, base):
        raise InputError(f"the installed {base.family} {name!r} is not a byzopt.{base.__name__}")
    _installed_names[cls] = name
    return cls
