"""The quick way to compile a kernel, and the only module that uses Numba's private names.

It is imported only with a Numba that it was tested with. It saves time in four ways:

- Left to itself, Numba optimises and assembles every function that a kernel reaches, down to
  `np.zeros`, and then does so again inside each caller. Here those *parts* stay unoptimised, and
  only the *whole* that Python calls is optimised and assembled. The whole keeps private copies of
  its parts, so its last digits cannot depend on which other kernels the process loaded first.
- A stored kernel is loaded without importing Numba's compiler.
- A kernel returns an array without calling back into Python to look up the array's type.
- Of several processes that need the same kernel, one compiles it and the others load it.
"""

import copy
import gc
import hashlib
import pickle
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompileResult, Flags
from numba.core.compiler_lock import global_compiler_lock
from numba.core.environment import Environment
from numba.core.pythonapi import PythonAPI
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from beamseek.caching import cached_property
from beamseek.jit.fingerprint import fingerprint, recipe_digest
from beamseek.jit.shared import OPTIONS, announce_compiling, announce_waiting
from beamseek.locks import try_lock

_ALLOCATING = {"empty", "zeros", "ones", "full", "eye", "copy", "empty_like", "zeros_like"}
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE")  # those of Numba that change machine code
_PATIENCE_SECONDS = 120.0  # far longer than any kernel takes: the lock's holder must be suspended


def make_kernel(function: FunctionType) -> Any:
    return function if numba.config.DISABLE_JIT else _Kernel(function)


def check_numba() -> None:
    """Fail now if Numba lacks a name that compiling or loading a kernel would need later."""
    context = cpu_target.target_context
    codegen = context.codegen()
    needed = [
        (CPUDispatcher, ["_numba_type_", "add_overload", "get_call_template"]),
        (_Kernel(check_numba), ["_cache_misses", "_callee", "overloads"]),
        (CompileResult, ["_find_referenced_environments", "_rebuild", "_reduce"]),
        (Environment, ["from_fndesc"]),
        (Flags(), ["_values", "options", "values"]),
        (FunctionCache, ["cache_path"]),
        (JITCodeLibrary, ["_optimize_functions", "_optimize_final_module"]),
        (JITCodeLibrary, ["_finalize_dynamic_globals", "_finalize_final_module"]),
        (JITCodeLibrary, ["_get_module_for_linking", "enable_object_caching"]),
        (JITCodeLibrary, ["add_linking_library", "has_dynamic_globals"]),
        (PythonAPI, ["get_env_manager", "serialize_object", "unserialize"]),
        (numba.config, ["CACHE_DIR", "DISABLE_JIT", *_SETTINGS]),
        (context, ["create_cpython_wrapper", "get_executable", "push_code_library", "refresh"]),
        (context, ["create_cfunc_wrapper", "get_python_api"]),
        (codegen, ["_data_layout", "_engine", "_library_class", "magic_tuple", "set_env"]),
        (codegen, ["_module_pass_manager", "_pass_builder"]),
        (llvm, ["create_new_module_pass_manager"]),
        (rtsys, ["initialize"]),
    ]
    for owner, names in needed:
        for name in names:
            getattr(owner, name)


class _Kernel(CPUDispatcher):
    """What Python calls. Another kernel that names it gets its `_Callee` instead."""

    def __init__(self, function: Any) -> None:
        super().__init__(function, targetoptions={"nopython": True})
        self._stored = _Cache(function)

    @cached_property
    def _callee(self) -> "_Callee":
        return _Callee(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self._callee)

    def __reduce__(self) -> str:
        return str(self.py_func.__qualname__)

    def compile(self, sig: tuple[Any, ...]) -> Any:
        # Numba's lock always comes before the folder's, and no process holds two folders' locks.
        with global_compiler_lock:
            if sig not in self.overloads:
                self.add_overload(self._stored.load(sig) or self._compile_alone(sig))
            return self.overloads[sig].entry_point

    def _compile_alone(self, signature: tuple[Any, ...]) -> Any:
        """One process compiles, while any others wait and then load the result."""
        with _turn(self._stored.folder):
            compiled = self._stored.load(signature)
            if compiled is None:
                announce_compiling(self.py_func)
                self._cache_misses[signature] += 1
                compiled = _build(self._callee, signature)
                self._stored.save(signature, compiled)
        return compiled


@contextmanager
def _turn(folder: Path | None) -> Iterator[None]:
    """Wait for the folder's lock, but not for ever."""
    started = time.monotonic()
    while folder is not None and (waited := time.monotonic() - started) < _PATIENCE_SECONDS:
        with try_lock(folder / "compile.lock") as free:
            if free:
                yield
                return
        if waited > 1:
            announce_waiting()
        time.sleep(0.05)
    yield


class _Callee(CPUDispatcher):
    """A kernel as other kernels see it."""

    def __init__(self, function: Any) -> None:
        # A kernel that makes no array may sit in an inner loop, where a call would cost too much.
        inline = _ALLOCATING.isdisjoint(function.__code__.co_names)
        options = {
            "nopython": True,
            "forceinline": inline,
            "no_cfunc_wrapper": True,
            "no_cpython_wrapper": True,
        }
        super().__init__(function, targetoptions=OPTIONS | options)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """One version for all integers, where Numba would compile one for each constant."""
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)


def _build(callee: _Callee, signature: tuple[Any, ...]) -> CompileResult:
    """Machine code that Python can call. The caller holds Numba's compiler lock."""
    cpu_target.target_context.refresh()  # first, since Numba's own run-time must be assembled
    with _making_parts(), _quick_flags(), _one_collection():
        callee.compile(signature)
    part = callee.overloads[signature]

    # The wrapper keeps Python objects in an environment, which other wholes must not replace.
    description = copy.copy(part.fndesc)
    description.env_name += ".whole"
    environment = Environment.from_fndesc(description)
    context = part.target_context
    whole = _Whole(context.codegen(), description.llvm_cpython_wrapper_name)
    whole.enable_object_caching()
    whole.add_linking_library(part.library)
    with context.push_code_library(whole), _keeping_the_array_type(context):
        context.create_cpython_wrapper(whole, description, environment, part.call_helper)
    entry = context.get_executable(whole, description, environment)
    compiled: CompileResult = part._replace(
        library=whole,
        entry_point=entry,
        fndesc=description,
        environment=environment,
        type_annotation=None,
    )
    for other in compiled._find_referenced_environments():
        context.codegen().set_env(other.env_name, other)
    return compiled


@contextmanager
def _keeping_the_array_type(context: Any) -> Iterator[None]:
    context.get_python_api = partial(_WrapperAPI, context)
    try:
        yield
    finally:
        del context.get_python_api


class _WrapperAPI(PythonAPI):
    """It keeps `np.ndarray` among a wrapper's constants, where Numba would keep a pickle of it.

    Looking that pickle up takes a microsecond for each array returned, of some 200 in a stage.
    """

    def get_env_manager(self, *arguments: Any) -> Any:
        self._constants = super().get_env_manager(*arguments)
        return self._constants

    def serialize_object(self, value: Any) -> Any:
        return value if value is np.ndarray else super().serialize_object(value)

    def unserialize(self, serialized: Any) -> Any:
        if serialized is not np.ndarray:
            return super().unserialize(serialized)
        return self._constants.read_const(self._constants.add_const(np.ndarray))


@contextmanager
def _making_parts() -> Iterator[None]:
    """Meanwhile Numba makes a `_Part` of all that it compiles, with no wrapper for C to call."""
    context = cpu_target.target_context
    codegen = context.codegen()
    set_environment = codegen.set_env

    def set_if_assembled(name: str, environment: Environment) -> None:
        if codegen._engine.is_symbol_defined(name):
            set_environment(name, environment)

    codegen._library_class = _Part
    codegen.set_env = set_if_assembled
    context.create_cfunc_wrapper = lambda *_: None
    try:
        yield
    finally:
        del codegen._library_class, codegen.set_env, context.create_cfunc_wrapper


@contextmanager
def _quick_flags() -> Iterator[None]:
    """Numba reads all its flags, one property at a time, whenever it looks an operator up."""
    defaults = {name: option.default for name, option in Flags.options.items()}
    Flags.values = lambda flags: defaults | flags._values
    try:
        yield
    finally:
        del Flags.values


@contextmanager
def _one_collection() -> Iterator[None]:
    """The compiler makes millions of objects and keeps most, so garbage is sought once, at the end.

    Freezing and unfreezing then moves the rest to the oldest generation, which is seldom searched.
    """
    if not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.collect(0)
        if not gc.get_freeze_count():  # what the user froze must stay frozen
            gc.freeze()
            gc.unfreeze()
        gc.enable()


class _Part(JITCodeLibrary):
    """Code that is only ever linked into a whole."""

    def _optimize_functions(self, ll_module: Any) -> None:
        """Move variables into registers, which is quick and leaves far less to copy and link."""
        ll_module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(ll_module, self._codegen._pass_builder(opt=0))

    def _optimize_final_module(self) -> None:
        """The parts that it has linked in were simplified already."""

    def _finalize_final_module(self) -> None:
        if any(item.name.startswith("_ZN7cpython") for item in self._final_module.functions):
            super()._finalize_final_module()  # one of Numba's helpers that Python may call too
        else:
            self._finalize_dynamic_globals()
            self._finalized = True
            # A linked module needs this linkage. Numba would copy the module in order to set it.
            for function in self._final_module.functions:
                if not function.is_declaration and function.linkage == llvm.Linkage.external:
                    function.linkage = "linkonce_odr"


class _Whole(JITCodeLibrary):
    """A kernel with all its parts, named after the one function that is visible from outside."""

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            # Numba prunes reference counting by the names and arguments of its NRT functions.
            shared = function.name == self.name or function.name.startswith("NRT_")
            if not shared and not function.is_declaration:
                function.linkage = "internal"
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)
        self._drop_unused_environments()

    def _get_module_for_linking(self) -> Any:
        """Numba stores this beside the machine code, but no whole is linked: its name will do."""
        return llvm.parse_assembly(f'define void @"{self.name}"() {{ ret void }}')

    def _drop_unused_environments(self) -> None:
        """Each part has one, and to load it Numba imports the part's module, which is slow."""
        code = str(self._final_module)
        for variable in self._final_module.global_variables:
            name = variable.name
            if name.startswith("_ZN08NumbaEnv") and code.count(name) == 1:
                variable.linkage = "internal"
        passes = llvm.create_new_module_pass_manager()
        passes.add_global_dead_code_eliminate_pass()
        passes.run(self._final_module, self._codegen._pass_builder(opt=0))


class _Cache:
    """A kernel's machine code on disk, in one file for each signature.

    A file's name holds the kernel's fingerprint, so old machine code is never found. The cache
    only saves time: a file that cannot be read or written is compiled again.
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
        # A read-only installation may have had its kernels compiled into it.
        beside = Path(self._function.__code__.co_filename).parent / "__pycache__"
        folders = [self.folder] if numba.config.CACHE_DIR else [self.folder, beside]
        found = (self._load(folder, signature) for folder in folders if folder is not None)
        return next(filter(None, found), None)

    def _load(self, folder: Path, signature: tuple[Any, ...]) -> Any:
        try:
            content = self._path(folder, signature).read_bytes()
        except OSError:
            return None
        checksum = content[:_CHECKSUM_BYTES]
        payload = content[_CHECKSUM_BYTES:]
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
    settings = [getattr(numba.config, name) for name in _SETTINGS]
    recipe = recipe_digest("internals.py")
    return f"{versions} {processor} {settings} {recipe}"
