"""Numba's dispatchers, changed so that each piece of a kernel goes through LLVM only once.

Numba optimises every function and makes machine code of it, and then does both again in each of its callers, and in
theirs. That is half of the time that compiling takes, and only the outermost copy ever runs.
"""

import gc
from collections.abc import Callable
from typing import Any

from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

# Everything but the flags that would optimise away the checks for NaN and infinity.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_OPTIONS = {"nopython": True, "nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}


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
