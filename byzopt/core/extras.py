"""Libraries that only one of byzopt's extras installs."""

import importlib
from typing import Any

from byzopt.core.errors import InputError


def optional(module: str, extra: str) -> Any:
    """Import such a library, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"this needs {module.partition('.')[0]}: pip install 'byzopt[{extra}]'") from None
