"""How kernels are compiled and cached."""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from llvmlite import binding
from numba.core import caching
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

# Full `fastmath` would assume that there are no NaNs, and NaN marks a missing value.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_INNER = {**_OPTIONS, "no_cpython_wrapper": True}

_listeners: list[Callable[[], None]] = []


def on_first_compile(callback: Callable[[], None]) -> None:
    """Call back once, when a kernel is not in the cache and has to be compiled."""
    _listeners.append(callback)


@functools.cache
def _fingerprint() -> str:
    """A hash of every file that holds compiled code."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if any(
            mark in source
            for mark in (b"@kernel", b"@inner", b"@scalar", b"@overload", b"@intrinsic")
        ):
            digest.update(source)
    return digest.hexdigest()


class _Stored(caching.CompileResultCacheImpl):
    def reduce(self, compiled: Any) -> Any:
        """Leave out callees' empty environments, each of which would import a part of Numba."""
        *rest, environments = super().reduce(compiled)
        return (*rest, tuple(one for one in environments if one.consts))

    def rebuild(self, context: Any, stored: Any) -> Any:
        """Leave the bitcode unread until a caller is compiled. It is most of the cost of a load."""
        (name, kind, (machine_code, bitcode)), function, *rest = stored
        context.codegen()._engine._defined_symbols.add(function.llvm_cpython_wrapper_name)
        code = machine_code, binding.parse_assembly("").as_bitcode()
        compiled = super().rebuild(context, ((name, kind, code), function, *rest))
        compiled.library._get_module_for_linking = functools.cache(
            lambda: binding.parse_bitcode(bitcode)
        )
        return compiled


class _Cache(caching.FunctionCache):
    """Numba's cache, with four changes.

    It goes stale when any kernel changes, since Numba looks only at a kernel's own file and not
    at what it calls. A hit does not load Numba's compiler, which takes longer than a short run.
    A miss is announced. And trouble with the disk costs time, not the run.
    """

    _impl_class = _Stored

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = _fingerprint(), self._impl.locator.get_source_stamp()
        self._cache_file = caching.IndexDataCacheFile(
            self.cache_path, self._impl.filename_base, stamp
        )

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        try:
            compiled = self._load_overload(signature, context)
        except Exception:  # A damaged file can fail in a dozen ways.
            compiled = None
            with contextlib.suppress(OSError):
                self.flush()
        if compiled is None:
            _announce()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)


class _NoCache(caching.NullCache):
    def load_overload(self, signature: Any, context: Any) -> None:
        _announce()


def _announce() -> None:
    while _listeners:
        _listeners.pop()()


def _entry(function: Function, **options: bool) -> Function:
    compiled = numba.njit(**options, **_OPTIONS)(function)
    try:
        compiled._cache = _Cache(function)
    except RuntimeError:  # No folder is writable, so each process compiles anew.
        compiled._cache = _NoCache()
    return compiled


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL."""
    return _entry(function, nogil=True)


def kernel_holding_gil(function: Function) -> Function:
    """Compile a function so brief that waiting to get the GIL back would cost more than it."""
    return _entry(function, nogil=False)


def brief_kernel(function: Function) -> Function:
    """As `kernel_holding_gil`, and it cannot allocate, which saves a quarter of a call's cost."""
    return _entry(function, nogil=False, _nrt=False)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. It cannot allocate, so it counts no references."""
    return numba.njit(_nrt=False, **_INNER)(function)


def inner_sum(function: Function) -> Function:
    """As `inner`, but sums may be reordered, which lets LLVM vectorise them."""
    return numba.njit(_nrt=False, **{**_INNER, "fastmath": {"contract", "reassoc", "nsz"}})(
        function
    )


def inner_allocating(function: Function) -> Function:
    """As `inner`, for a function that needs scratch arrays."""
    return numba.njit(_nrt=True, **_INNER)(function)


def scalar(function: Function) -> Function:
    """Compile a small function that is inlined, so that the loop around it can be vectorised."""
    return numba.njit(_nrt=False, forceinline=True, **_INNER)(function)
