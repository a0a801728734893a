"""Hides differences of Wine 8 from libraries, in every environment of this Python."""

import _winapi
import ctypes
import functools
import time

_ERROR_TIMEOUT, _ERROR_OPERATION_ABORTED = 1460, 995
_find_function = ctypes.WinDLL.__getitem__


def _find_under_wine(library: ctypes.CDLL, name: str) -> object:
    if name == "CM_MapCrToWin32Err":  # Wine lacks it. pyserial calls it only to report an error.
        return lambda result, default: default
    function = _find_function(library, name)
    if name != "GetLastError":
        return function
    # A serial read that times out is a success on Windows, and an error in Wine.
    return lambda: _ERROR_OPERATION_ABORTED if (code := function()) == _ERROR_TIMEOUT else code


ctypes.WinDLL.__getitem__ = _find_under_wine
del _winapi.CopyFile2  # Wine lacks it, and shutil then copies by itself.
# Windows' clock ticks at most once a millisecond. Dask waits until it reads one time thrice.
time.time = functools.partial(lambda exact_s: round(exact_s(), 3), time.time)
