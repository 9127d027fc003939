"""How kernels are compiled and spread over threads."""

import contextlib
import gc
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from types import SimpleNamespace
from typing import Any

import numba
import numba.extending
from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typed_passes import NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes

from classical.vector.caching import KernelCache
from milac.support.command import say
from milac.support.threads import numba_threads

CHUNK = 1024  # items in a call at most, so that Ctrl-C is soon answered
# Slower kernels that raise IndexError where they would touch memory that is not theirs.
CHECKS_BOUNDS = os.environ.get("MILAC_CHECK_BOUNDS", "0") not in ("", "0")
UNCACHED: list[str] = []  # kernels without a writable cache folder, where a new one could be kept


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """They are optimised once, within a kernel."""
        module.data_layout = self._codegen._data_layout

    def _link_callees(self, module: Any) -> None:
        """At any remove, and each once."""
        libraries = [*dict.fromkeys(self._linking_libraries)]
        for library in libraries:  # which grows on the way
            module.link_in(JITCodeLibrary._get_module_for_linking(library), preserve=True)
            if isinstance(library, _UnbuiltLibrary):
                callees = dict.fromkeys(library._linking_libraries)
                libraries += [each for each in callees if each not in libraries]


class _UnbuiltLibrary(_Library):
    """A subroutine's intermediate code, which only the kernels that call it optimise and build.

    Numba would do both for each subroutine, and again inside each of its callers.
    """

    @property
    def codegen(self) -> Any:
        """Without machine code, there is no environment to point it to."""
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen

    def finalize(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """For a caller that Numba compiles in its own way, and that wants the callees too."""
        whole = self._final_module.clone()
        self._link_callees(whole)
        for function in whole.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.linkage = binding.Linkage.linkonce_odr
        return whole

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _PlainCompiler(Compiler):
    def define_pipelines(self) -> Any:
        """Kernels have no closures and no expressions on whole arrays to look for."""
        (pipeline,) = super().define_pipelines()
        unused = (InlineClosureLikes, NopythonRewrites)
        pipeline.passes = [each for each in pipeline.passes if each[0] not in unused]
        return [pipeline]


class _SubroutineCompiler(_PlainCompiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _UnbuiltLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


# Without the runtime, a subroutine cannot allocate and pays for no atomic reference counts.
_INTERNAL: Any = {
    "pipeline_class": _SubroutineCompiler,
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
    "boundscheck": CHECKS_BOUNDS,
}


@contextlib.contextmanager
def _jit_enabled() -> Iterator[None]:
    """Kernels are written in LLVM's vectors, and so cannot run as Python."""
    config = vars(numba.config)
    was_disabled, config["DISABLE_JIT"] = config["DISABLE_JIT"], 0
    try:
        yield
    finally:
        config["DISABLE_JIT"] = was_disabled


def intrinsic(definition: Callable[..., Any]) -> Any:
    """A compiled function that is written in LLVM instructions."""
    return numba.extending.intrinsic(definition)


@_jit_enabled()
def _internal(function: Callable[..., Any], **options: Any) -> Any:
    """Compiled once for its arguments' types, and not again for each constant among them."""
    dispatcher: Any = numba.njit(**_INTERNAL | options)(function)
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda given, named: template(
        [*map(numba.types.unliteral, given)], named
    )
    return dispatcher


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a function that only other compiled functions call."""
    return _internal(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A `subroutine` so small that a call would cost more than its work."""
    return _internal(function, forceinline=True)


def allocating(function: Callable[..., Any]) -> Any:
    """A `subroutine` that may make arrays."""
    return _internal(function, _nrt=True)


def streaming(function: Callable[..., Any]) -> Any:
    """A `subroutine` on plain arrays, whose sums the compiler may reorder to vectorise them."""
    return _internal(function, fastmath={"reassoc", "contract"})


class _SelfContainedLibrary(_Library):
    """Machine code that calls only its own copies of the subroutines.

    Numba would prefer any copy that the process already has. That one is optimised differently,
    so a kernel would round one way when just compiled and another when loaded from disk.
    """

    def finalize(self) -> None:
        self._link_callees(self._final_module)
        self._linking_libraries.clear()
        super().finalize()

    def _optimize_final_module(self) -> None:
        """In one pass, and with no loop unrolled: they are short, and the registers are full."""
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:
                # Not `internal`, which keeps the name. Numba's loader would then give this copy,
                # whose arguments are changed, to later code that calls the same subroutine.
                function.linkage = binding.Linkage.private
        options = binding.create_pipeline_tuning_options(speed_level=2)
        options.loop_unrolling = options.loop_interleaving = False
        builder = binding.create_pass_builder(self._codegen._tm, options)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


@cache
def _announce_compiling() -> None:
    say("compiling the solver's kernels: about ten seconds each, and only on first use")
    if vars(numba.config)["DISABLE_JIT"]:
        say("NUMBA_DISABLE_JIT does not apply to these kernels, which cannot run as Python")


class _SelfContainedCompiler(_PlainCompiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        _announce_compiling()
        codegen = self.state.targetctx.codegen()
        self.state.library = _SelfContainedLibrary(codegen, function.__qualname__)
        self.state.library.enable_object_caching()
        was_collecting = gc.isenabled()
        gc.disable()  # each sweep would visit all of PyTorch's objects
        try:
            with _jit_enabled():
                return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


@_jit_enabled()
def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    own = {"pipeline_class": _SelfContainedCompiler, "no_cpython_wrapper": False, "_nrt": True}
    dispatcher: Any = numba.njit(nogil=True, **_INTERNAL | own)(function)
    dispatcher._cache = KernelCache(function)
    if not dispatcher._cache.writable:
        UNCACHED.append(function.__qualname__)
    return dispatcher


def run_in_chunks(
    work: Callable[[slice], Any], count: int, threads: int | None, least: int = 64
) -> list[Any]:
    """`work` on consecutive slices of `count` items, on `threads` threads (default: Numba's).

    A slice has at least `least` items, which must outweigh the cost of starting a thread.
    """
    if threads is not None and threads < 1:
        raise ValueError(f"threads must be at least 1, not {threads}")
    if count <= least:
        return [work(slice(0, count))]
    threads = threads or numba_threads()
    length = CHUNK if threads == 1 else min(CHUNK, max(least, -(-count // (4 * threads))))
    slices = [slice(first, min(first + length, count)) for first in range(0, count, length)]
    if threads == 1:
        return [work(part) for part in slices]
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(work, slices))
    finally:
        pool.shutdown(cancel_futures=True)
