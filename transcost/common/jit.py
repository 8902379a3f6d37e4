"""How numba compiles this package's kernels: cached on disk, and without the GIL."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from numba import njit

_LOAD_FLOW = Path(__file__).parents[1] / "physics" / "loadflow"  # its pieces are inlined everywhere

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """A kernel that may allocate arrays."""
    return _cached(function)


def bare_kernel(function: Function) -> Function:
    """A kernel that works in the caller's arrays. It counts no references, which costs in inner loops."""
    return _cached(function, _nrt=False)


def inlined(function: Function) -> Function:
    """A piece of a kernel's inner loop."""
    options = {"error_model": "numpy", "_nrt": False, "forceinline": True}
    compiled: Function = njit(**options, no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)
    return compiled


def _cached(function: Function, **options: bool) -> Function:
    # numba's cache misses a change to a function that a kernel inlines from another file; a new name does not.
    packages = {Path(function.__code__.co_filename).parent, _LOAD_FLOW}
    function.__qualname__ += f"_{sum(map(_sources_checksum, packages)):x}"
    compiled = njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    with suppress(RuntimeError):  # no folder to write in, so each process compiles for itself
        compiled.enable_caching()
    return compiled


@cache
def _sources_checksum(package: Path) -> int:
    """Of the package's files that hold compiled code."""
    sources = (file.read_bytes() for file in sorted(package.glob("*.py")))
    return zlib.crc32(b"".join(source for source in sources if b"common.jit" in source or b"llvmlite" in source))
