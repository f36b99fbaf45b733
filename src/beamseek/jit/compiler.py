"""From a kernel to machine code, optimising each instruction once.

Left to itself, Numba optimises and assembles every function that a kernel reaches, down to
`np.zeros`, and then does so again inside each caller. Here those parts stay unoptimised, and only
the whole that Python calls is optimised and assembled. The whole keeps private copies of its
parts, so its last digits cannot depend on which other kernels the process loaded first.
"""

import copy
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompileResult
from numba.core.environment import Environment
from numba.core.registry import CPUDispatcher, cpu_target

# Sums may be reordered, so that loops vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nopython": True,
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_ALLOCATING = {"empty", "zeros", "ones", "full", "eye", "copy", "empty_like", "zeros_like"}
_KNOWN_VERSIONS = (0, 62), (0, 68)  # the first and last Numba whose internals this was tested with


def _numba_is_known() -> bool:
    """With any other version, Numba compiles in its own slower way."""
    return bool(_KNOWN_VERSIONS[0] <= numba.version_info.short <= _KNOWN_VERSIONS[1])


class Callee(CPUDispatcher):
    """A kernel as other kernels see it."""

    def __init__(self, function: Any) -> None:
        # A kernel that makes no array may sit in an inner loop, where a call would cost too much.
        # In Numba's own way all are inlined, or a call would go to whichever copy was loaded first.
        inline = not _numba_is_known() or _ALLOCATING.isdisjoint(function.__code__.co_names)
        options = {"forceinline": inline, "no_cpython_wrapper": _numba_is_known()}
        super().__init__(function, targetoptions=_OPTIONS | options)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """One version for all integers, where Numba would compile one for each constant."""
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)


def build(callee: Callee, signature: tuple[Any, ...]) -> CompileResult:
    """Machine code that Python can call. The caller holds Numba's compiler lock."""
    if not _numba_is_known():
        callee.compile(signature)
        return callee.overloads[signature]
    cpu_target.target_context.refresh()  # first, since Numba's own run-time must be assembled
    with _making_parts():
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
    with context.push_code_library(whole):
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
def _making_parts() -> Iterator[None]:
    """Meanwhile Numba makes a `_Part` of all that it compiles, and no garbage is collected."""
    codegen = cpu_target.target_context.codegen()
    collecting = gc.isenabled()
    set_environment = codegen.set_env

    def set_if_assembled(name: str, environment: Environment) -> None:
        if codegen._engine.is_symbol_defined(name):
            set_environment(name, environment)

    codegen._library_class = _Part
    codegen.set_env = set_if_assembled
    gc.disable()  # the compiler makes millions of objects, and keeps most of them
    try:
        yield
    finally:
        del codegen._library_class, codegen.set_env
        if collecting:
            gc.enable()


class _Unoptimised(JITCodeLibrary):
    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout


class _Part(_Unoptimised):
    """Code that is only ever linked into a whole."""

    def _optimize_final_module(self) -> None:
        """Move variables into registers, which is quick and leaves far less to copy and link."""
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(self._final_module, self._codegen._pass_builder(opt=0))

    def _finalize_final_module(self) -> None:
        if any(item.name.startswith("_ZN7cpython") for item in self._final_module.functions):
            super()._finalize_final_module()  # one of Numba's helpers that Python may call too
        else:
            self._finalize_dynamic_globals()
            self._finalized = True


class _Whole(_Unoptimised):
    """A kernel with all its parts, named after the one function that is visible from outside."""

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
