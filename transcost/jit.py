"""How numba compiles this package's kernels: cached on disk, and without the GIL."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """A kernel that may allocate arrays."""
    compiled: Function = njit(**_OPTIONS)(function)
    return compiled


def bare_kernel(function: Function) -> Function:
    """A kernel that works in the caller's arrays. It counts no references, which costs in inner loops."""
    compiled: Function = njit(**_OPTIONS, _nrt=False)(function)
    return compiled


def inlined(function: Function) -> Function:
    """A piece of a bare kernel's inner loop."""
    compiled: Function = njit(error_model="numpy", _nrt=False, forceinline=True, no_cpython_wrapper=True)(
        function
    )
    return compiled
