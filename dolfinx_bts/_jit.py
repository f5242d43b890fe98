"""Numba decorators, with a disk cache that never serves a stale kernel."""

import functools
import hashlib
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numba
from numba.extending import register_jitable

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(r"^from dolfinx_bts\.([\w.]+) import", re.MULTILINE)

# Fused multiply-add only: full fast-math would hide the NaNs that mark a failed step.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}


@functools.cache
def _digest(path: Path) -> str:
    """Hash a source file together with every package module that it imports."""
    source = path.read_text(encoding="utf-8")
    imported = (_PACKAGE / (name.replace(".", "/") + ".py") for name in _IMPORT.findall(source))
    parts = [source, *(_digest(module) for module in imported if module.is_file())]
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:16]


def _cache_root() -> Path:
    root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(root or os.path.expanduser("~/.cache")) / "dolfinx_bts"


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile a function that Python calls, and cache it on disk.

    Numba only watches the file that defines a function, so the cache folder is named after
    that file and all it imports. Call a kernel with one set of argument types: ranks that
    store different signatures at once can corrupt Numba's cache index.
    """
    config: Any = numba.config
    shared_folder = config.CACHE_DIR
    config.CACHE_DIR = str(_cache_root() / _digest(Path(function.__code__.co_filename)))
    try:
        return cast(F, numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function))
    except RuntimeError:  # No writable folder: compile in every run.
        return cast(F, numba.njit(**_OPTIONS)(function))
    finally:
        config.CACHE_DIR = shared_folder


def inlined[F: Callable[..., Any]](function: F) -> F:
    """Let kernels call a function that allocates nothing. From Python it runs uncompiled."""
    return cast(F, register_jitable(forceinline=True, _nrt=False, **_OPTIONS)(function))
