"""Numba's dispatchers, changed so that LLVM gets each piece of a kernel only once.

Numba optimises every function and makes machine code of it, and then does both again in each of its callers, and in
theirs. That is half of the time that compiling takes, and only the outermost copy ever runs.

On a Numba whose internals are not known, plain dispatchers take over. Those give the same results, but compile more
slowly and report no progress.
"""

import gc
from collections.abc import Callable
from typing import Any

import numba
from numba.core import types

from risce._lowering import LeanCompiler
from risce._numba_internals import HAS_KNOWN_INTERNALS, CPUDispatcher, JITCodeLibrary

# Everything but the flags that would optimise away the checks for NaN and infinity.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_OPTIONS = {"nopython": True, "nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}

# Python rounds a block of its call stack up to a power of two, so this leaves half a megabyte for the compiler's calls.
_STACK_WORDS = 2**16


def make_kernel(function: Callable[..., Any]) -> Any:
    return Kernel(function) if HAS_KNOWN_INTERNALS else numba.jit(**_options(function))(function)


def make_part(function: Callable[..., Any]) -> Any:
    return Part(function) if HAS_KNOWN_INTERNALS else numba.jit(**_options(function))(function)


def _options(function: Callable[..., Any]) -> dict[str, Any]:
    """NRT is Numba's run-time, which allocates arrays and counts the references to them."""
    return _OPTIONS | {"_nrt": not getattr(function, "is_borrowing", False)}


class _PartLibrary(JITCodeLibrary):
    """LLVM code that is only ever linked into a caller."""

    def _optimize_final_module(self) -> None:
        """The caller optimises it."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _PartCompiler(LeanCompiler):
    """Stops short of machine code."""

    def __init__(self, typing: Any, target: Any, library: Any, args: Any, result: Any, flags: Any, names: Any) -> None:
        flags.no_compile = True
        flags.no_cpython_wrapper = True
        super().__init__(typing, target, _PartLibrary(target.codegen(), "part"), args, result, flags, names)


class Part(CPUDispatcher):
    """A function as compiled code calls it. Python cannot."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, targetoptions=_options(function), pipeline_class=_PartCompiler)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba would compile the function again for each constant that it is called with."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)

    def add_overload(self, result: Any) -> None:
        """Callers look a function up by its entry point. With no machine code, its description stands in."""
        self.targetctx.insert_user_function(result.fndesc, result.fndesc, [result.library])
        self.overloads[tuple(result.signature.args)] = result._replace(entry_point=result.fndesc)


def _with_roomy_stack(function: Callable[..., Any]) -> Callable[..., Any]:
    """Have Python set aside one large block of call stack for `function` and all that it calls.

    Python 3.11 gets small blocks from the system, and returns each as soon as it is empty. The compiler's deep
    recursion does that 100,000 times for two kernels, which takes a tenth of its time.
    """
    function.__code__ = function.__code__.replace(co_stacksize=_STACK_WORDS)
    return function


class Kernel(CPUDispatcher):
    """A function as Python calls it. Compiled code gets its `Part` instead."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._part = Part(function)
        super().__init__(function, targetoptions=_options(function), pipeline_class=LeanCompiler)

    @property
    def _numba_type_(self) -> Any:
        return self._part._numba_type_

    @_with_roomy_stack
    def compile(self, signature: Any) -> Any:
        """The compiler makes so many objects that collecting them on the way takes a tenth of its time."""
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile(signature)
        finally:
            if was_collecting:
                gc.enable()
