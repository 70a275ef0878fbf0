"""Numba's dispatchers, changed so that each piece of a kernel goes through LLVM only once.

Numba optimises every function and makes machine code of it, and then does both again in each of its callers, and in
theirs. That is half of the time that compiling takes, and only the outermost copy ever runs.

This rests on Numba's internals, which are the same from 0.57 to 0.68. Where they differ, plain dispatchers take over.
Those give the same results, but compile more slowly and report no progress.
"""

import gc
import inspect
from collections.abc import Callable
from typing import Any

import numba
from numba.core import codegen, compiler, registry, types

# A class that Numba has dropped must not stop the import, since the plain dispatchers do without it.
JITCodeLibrary: Any = getattr(codegen, "JITCodeLibrary", object)
Compiler: Any = getattr(compiler, "Compiler", object)
CPUDispatcher: Any = getattr(registry, "CPUDispatcher", object)

# Everything but the flags that would optimise away the checks for NaN and infinity.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_OPTIONS = {"nopython": True, "nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}

# All that the classes below override or use, and the arguments with which they call it or are called.
_MEMBERS = (
    (JITCodeLibrary, ("_optimize_final_module", "_finalize_final_module")),
    (CPUDispatcher, ("get_call_template", "add_overload", "compile", "_numba_type_")),
    (getattr(compiler, "Flags", None), ("no_compile", "no_cpython_wrapper")),
    (getattr(compiler, "CompileResult", None), ("fndesc", "library", "signature", "entry_point", "_replace")),
)
_ARGUMENTS = (
    (Compiler, "__init__", "self typingctx targetctx library args return_type flags locals"),
    (JITCodeLibrary, "__init__", "self codegen name"),
    (CPUDispatcher, "get_call_template", "self args kws"),
    (CPUDispatcher, "add_overload", "self cres"),
)


def _has_known_internals() -> bool:
    for owner, names in _MEMBERS:
        if not all(hasattr(owner, name) for name in names):
            return False
    for owner, method, arguments in _ARGUMENTS:
        if list(inspect.signature(getattr(owner, method)).parameters) != arguments.split():
            return False
    return {"targetoptions", "pipeline_class"} <= set(inspect.signature(CPUDispatcher.__init__).parameters)


_HAS_KNOWN_INTERNALS = _has_known_internals()


def make_kernel(function: Callable[..., Any]) -> Any:
    return Kernel(function) if _HAS_KNOWN_INTERNALS else numba.jit(**_OPTIONS)(function)


def make_part(function: Callable[..., Any]) -> Any:
    return Part(function) if _HAS_KNOWN_INTERNALS else numba.jit(**_OPTIONS)(function)


class _PartLibrary(JITCodeLibrary):
    """LLVM code that is only ever linked into a caller."""

    def _optimize_final_module(self) -> None:
        """The caller optimises it."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _PartCompiler(Compiler):
    """Stops short of machine code."""

    def __init__(self, typing: Any, target: Any, library: Any, args: Any, result: Any, flags: Any, names: Any) -> None:
        flags.no_compile = True
        flags.no_cpython_wrapper = True
        super().__init__(typing, target, _PartLibrary(target.codegen(), "part"), args, result, flags, names)


class Part(CPUDispatcher):
    """A function as compiled code calls it. Python cannot."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, targetoptions=dict(_OPTIONS), pipeline_class=_PartCompiler)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba would compile the function again for each constant that it is called with."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)

    def add_overload(self, result: Any) -> None:
        """Callers look a function up by its entry point. With no machine code, its description stands in."""
        self.targetctx.insert_user_function(result.fndesc, result.fndesc, [result.library])
        self.overloads[tuple(result.signature.args)] = result._replace(entry_point=result.fndesc)


class Kernel(CPUDispatcher):
    """A function as Python calls it. Compiled code gets its `Part` instead."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._part = Part(function)
        super().__init__(function, targetoptions=dict(_OPTIONS))

    @property
    def _numba_type_(self) -> Any:
        return self._part._numba_type_

    def compile(self, signature: Any) -> Any:
        """The compiler makes so many objects that collecting them on the way takes a tenth of its time."""
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile(signature)
        finally:
            if was_collecting:
                gc.enable()
