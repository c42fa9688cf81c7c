"""The decorators that compile kernels."""

import gc
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, event
from numba.core.registry import cpu_target
from numba.extending import intrinsic, register_jitable

from .cache import folder_for, is_kept, load_lightly

Function = TypeVar("Function", bound=Callable[..., Any])

#: For a literal argument, Numba would compile the callee once more.
variable: Callable[[int], int] = np.intp  # type: ignore[assignment]


def _options(**undocumented: bool) -> dict[str, Any]:
    """Undocumented options are passed only to a Numba that has them. They change no result.

    Without `_nrt`, a kernel counts references to every row that it takes, and the other two spare
    the compiler a wrapper. docs/contributing.md has the gain.
    """
    known = {name: on for name, on in undocumented.items() if hasattr(cpu_target.options, name)}
    # Full `fastmath` would assume that there are no NaNs, and NaN marks a missing value.
    return {"error_model": "numpy", "fastmath": {"contract"}, **known}


_INNER = _options(_nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True)


def kernel(function: Function, nogil: bool = True, allocates: bool = False) -> Function:
    """Compile a function that Python calls. It releases the GIL, and cannot allocate."""
    with folder_for(inspect.getfile(function)) as cache:
        options = _options(_nrt=allocates, no_cfunc_wrapper=True)
        return numba.njit(cache=cache, nogil=nogil, **options)(function)


def brief_kernel(function: Function) -> Function:
    """As `kernel`, for one so brief that waiting to get the GIL back would cost more than it."""
    return kernel(function, nogil=False)


def allocating_kernel(function: Function) -> Function:
    """As `kernel`, for one that makes arrays."""
    return kernel(function, allocates=True)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return numba.njit(**_INNER)(function)


def inner_sum(function: Function) -> Function:
    """As `inner`, but sums may be reordered, which lets LLVM vectorise them."""
    return numba.njit(**{**_INNER, "fastmath": {"contract", "reassoc", "nsz"}})(function)


def inlined(function: Function) -> Function:
    """Paste a function into its one caller, so that LLVM does not optimise it twice."""
    return numba.njit(inline="always", **_INNER)(function)


def scalar(function: Function) -> Function:
    """Compile a small function that is inlined, so that the loop around it can be vectorised."""
    return numba.njit(forceinline=True, **_INNER)(function)


def formula(function: Function) -> Function:
    """As `scalar`, but it stays a plain function, so that a cached kernel may close over it."""
    return register_jitable(forceinline=True, **_INNER)(function)


@intrinsic
def pointer(context: Any, address: Any) -> Any:
    """A whole number as the address that `numba.carray` takes, in an `allocating_kernel`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(numba.types.voidptr))

    return numba.types.voidptr(address), generate


@intrinsic
def copy_bytes(context: Any, source: Any, target: Any, count: Any) -> Any:
    """C's `memcpy`, between two addresses."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        place = context.get_value_type(numba.types.voidptr)
        source, target = (builder.inttoptr(one, place) for one in arguments[:2])
        cgutils.raw_memcpy(builder, target, source, arguments[2], 1)

    return numba.types.void(source, target, count), generate


@intrinsic
def find_byte(context: Any, byte: Any, first: Any, end: Any) -> Any:
    """By C's `memchr`: the address of this byte between two others, or `end` if it is not there."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place, whole = context.get_value_type(numba.types.voidptr), ir.IntType(32)
        byte, first, end = arguments
        kind = ir.FunctionType(place, [place, whole, end.type])
        function = cgutils.get_or_insert_function(builder.module, kind, "memchr")
        given = builder.inttoptr(first, place), builder.trunc(byte, whole), builder.sub(end, first)
        found = builder.call(function, given)
        missing = cgutils.is_null(builder, found)
        return builder.select(missing, end, builder.ptrtoint(found, end.type))

    return end(numba.types.int64, first, end), generate


@intrinsic
def prefetch(context: Any, address: Any) -> Any:
    """Have the processor fetch the cache line at this address. Any number is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        place, whole = context.get_value_type(numba.types.voidptr), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [place, whole, whole, whole])
        function = builder.module.declare_intrinsic("llvm.prefetch", [place], kind)
        # For reading, into every level, of data.
        builder.call(function, [builder.inttoptr(arguments[0], place), *map(whole, (0, 3, 1))])

    return numba.types.void(address), generate


def callback(function: Callable[..., Any], signature: Any, source: str, allocates: bool) -> Any:
    """Compile a function now, for kernels to call by its address. `source` is its module's file."""
    options = {**_options(_nrt=allocates), "fastmath": {"contract", "reassoc", "nsz"}}
    with folder_for(source) as cache:
        return numba.cfunc(signature, cache=cache, **options)(function)


class _Compiling(event.Listener):
    """Hears when one of our kernels is not in the cache.

    The compiler makes millions of objects, and is an eighth faster if they are not collected.
    """

    def __init__(self) -> None:
        self.untold: list[Callable[[bool], None]] = []
        self._collecting: list[bool] = []

    def on_start(self, compile: Any) -> None:
        self._collecting.append(gc.isenabled())
        if compile.data["dispatcher"].py_func.__module__.startswith("streamhmm."):
            gc.disable()
            while self.untold:
                self.untold.pop()(is_kept())

    def on_end(self, compile: Any) -> None:
        if self._collecting and self._collecting.pop():
            gc.enable()


_compiling = _Compiling()
event.register("numba:compile", _compiling)
load_lightly()


def on_first_compile(tell: Callable[[bool], None]) -> None:
    """Call back once when a kernel has to be compiled, with whether it will be cached."""
    _compiling.untold.append(tell)
