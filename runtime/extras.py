"""Libraries that only some users need."""

from importlib import import_module
from typing import Any

from earstream.schemas.errors import EarstreamError


def optional(module: str, extra: str = "analysis") -> Any:
    """A module of one of the package's extras."""
    try:
        return import_module(module)
    except ImportError:
        raise EarstreamError(
            f'this needs {module}, which is not installed. Run: pip install "earstream[{extra}]"'
        ) from None
    except OSError as error:
        raise EarstreamError(f"{module} lacks a system library: {error}. Install it.") from None
