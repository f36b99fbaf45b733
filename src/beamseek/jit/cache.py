"""Machine code on disk, in one file for each kernel and signature."""

import hashlib
import pickle
import sys
import uuid
from contextlib import suppress
from functools import cache, cached_property
from importlib.resources import files
from pathlib import Path
from types import FunctionType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from beamseek.jit.fingerprint import fingerprint


class KernelCache:
    """A file's name holds the kernel's fingerprint, so old machine code is never found.

    The cache only saves time: a file that cannot be read or written is compiled again.
    """

    def __init__(self, function: FunctionType) -> None:
        self._function = function
        self._name = f"{Path(function.__code__.co_filename).stem}.{function.__name__}"

    @cached_property
    def folder(self) -> Path | None:
        """Numba's choice: NUMBA_CACHE_DIR, or beside the source, or the user's cache folder."""
        try:
            return Path(FunctionCache(self._function).cache_path)
        except RuntimeError:  # nowhere to write at all
            return None

    def load(self, signature: tuple[Any, ...]) -> Any:
        """The compiled kernel, or None."""
        if self.folder is None:
            return None
        try:
            content = self._path(self.folder, signature).read_bytes()
        except OSError:
            return None
        checksum = content[:32]
        payload = content[32:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        # Numba would first import all of its compiler, which takes longer than a whole command.
        rtsys.initialize(cpu_target.target_context)
        if b"_numba_hashsecret" in payload:  # sets and dictionaries do need a part of it
            cpu_target.target_context.refresh()
        return CompileResult._rebuild(cpu_target.target_context, *pickle.loads(payload))

    def save(self, signature: tuple[Any, ...], compiled: Any) -> None:
        """Store the compiled kernel, and delete what was compiled from its earlier sources."""
        if self.folder is None or compiled.library.has_dynamic_globals:
            return
        path = self._path(self.folder, signature)
        payload = dumps(compiled._reduce())
        draft = path.with_suffix(f".{uuid.uuid4().hex[:8]}.part")
        with suppress(OSError):
            try:
                draft.write_bytes(hashlib.sha256(payload).digest() + payload)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
            for other in self.folder.glob(f"{self._prefix}-*.kernel"):
                if self._fingerprint not in other.name:
                    other.unlink()

    @cached_property
    def _fingerprint(self) -> str:
        return fingerprint(self._function)

    @property
    def _prefix(self) -> str:
        return f"{self._name}.{sys.implementation.cache_tag}"

    def _path(self, folder: Path, signature: tuple[Any, ...]) -> Path:
        variant = hashlib.sha256(f"{signature} {_toolchain()}".encode()).hexdigest()[:16]
        return folder / f"{self._prefix}-{self._fingerprint}-{variant}.kernel"


@cache
def _toolchain() -> str:
    """The libraries, the processor, and how kernels are compiled, which includes the options."""
    versions = numba.__version__, llvmlite.__version__, np.__version__
    processor = cpu_target.target_context.codegen().magic_tuple()
    settings = [getattr(numba.config, name) for name in ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE")]
    recipe = hashlib.sha256(files(__package__).joinpath("compiler.py").read_bytes()).hexdigest()
    return f"{versions} {processor} {settings} {recipe}"
