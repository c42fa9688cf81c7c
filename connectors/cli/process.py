"""What the command may do to its own process, and a library may not."""

import atexit
import gc
import importlib.machinery
import importlib.util
import logging
import os
import sys
import threading
from contextlib import suppress
from typing import NoReturn


def prepare() -> None:
    # The matrices are tiny, and the threads of BLAS would only spin beside ours.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and Kafka's messages make many objects and few cycles, so look for cycles less often.
    gc.set_threshold(400_000, 10, 10)
    # The reader and the learner each need the GIL only briefly between kernels, but often.
    sys.setswitchinterval(0.0005)
    # It would talk of its font cache, in lines that are no note, warning or error.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    if sys.argv[1:2] == ["run"] and {"-h", "--help"}.isdisjoint(sys.argv):
        _put_off_numpy_extras()
        _load_osqp_alone()


def leave(status: int) -> NoReturn:
    """Exit. With all closed and flushed, taking Numba apart object by object is time lost."""
    if status == 0 and threading.active_count() == 1:
        atexit._run_exitfuncs()
        for stream in filter(None, (sys.stdout, sys.stderr)):
            with suppress(OSError):  # Only a log can be left, and `say` puts up with losing that.
                stream.flush()
        os._exit(0)
    gc.freeze()  # spares at least the last collection
    sys.exit(status)


def _put_off_numpy_extras() -> None:
    """SciPy takes every name from NumPy, which loads these for nothing: a tenth of the start-up."""
    import numpy as np

    for name in ("f2py", "testing"):
        spec = importlib.util.find_spec(f"numpy.{name}")
        if spec is not None and spec.loader is not None and spec.name not in sys.modules:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(np, name, module)


def _load_osqp_alone() -> None:
    """Only OSQP's compiled module is used, and its package would import a template engine."""
    name, package = "osqp.ext_builtin", importlib.util.find_spec("osqp")
    spec = package and importlib.machinery.PathFinder.find_spec(
        name, package.submodule_search_locations
    )
    if spec is not None and spec.loader is not None and name not in sys.modules:
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
