"""Optional dependencies, imported on use."""

from __future__ import annotations

from importlib import import_module
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import a module, or name the extra that installs it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise ImportError(
            f"{error.name} is not installed; install gpde-ops with the extra '{extra}', as in "
            f'pip install ".[{extra}]" in a checkout.'
        ) from error
