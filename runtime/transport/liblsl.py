"""Loads liblsl, through pylsl, with a clear error if that fails."""

import ctypes
import os
import sys
from pathlib import Path
from typing import Any

from earstream.schemas.errors import EarstreamError


def _remedy() -> str:
    if sys.platform == "win32":
        try:
            ctypes.WinDLL("msvcp140.dll")
        except OSError:
            return (
                "It needs Microsoft's Visual C++ runtime, which this computer lacks. Install that "
                "from https://aka.ms/vs/17/release/vc_redist.x64.exe and try again."
            )
    return "Reinstall pylsl, or install liblsl and set PYLSL_LIB to its file."


try:
    import pylsl
except (OSError, RuntimeError) as error:
    _cause = str(error).splitlines()[0].rstrip(".")
    raise EarstreamError(f"the LSL library did not load ({_cause}). {_remedy()}") from None

__all__ = ["make_inlet", "pylsl", "silence_liblsl"]


def make_inlet(found: Any, **options: Any) -> Any:
    """A `pylsl.StreamInlet` that pulls chunks of any format."""
    inlet = pylsl.StreamInlet(found, **options)
    if found.channel_format() == pylsl.cf_int64:
        # On Windows pylsl refuses these, although liblsl reads them.
        inlet.do_pull_chunk = pylsl.lib.lib.lsl_pull_chunk_l
    return inlet


def silence_liblsl() -> None:
    """Keep liblsl's log off the terminal, unless the user has an LSL configuration of their own."""
    places = ["lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg"]
    found = any(Path(os.path.expanduser(place)).exists() for place in places)  # noqa: PTH111
    if not found and "LSLAPICFG" not in os.environ:
        pylsl.set_config_content("[log]\nlevel = -3\n")
