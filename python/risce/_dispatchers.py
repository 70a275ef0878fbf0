"""Numba's dispatchers, changed so that LLVM gets less code, and each piece of a kernel only once.

Numba optimises every function and makes machine code of it, and then does both again in each of its callers, and in
theirs. That is half of the time that compiling takes, and only the outermost copy ever runs.

This rests on Numba's internals, which are the same from 0.57 to 0.68. Where they differ, plain dispatchers take over.
Those give the same results, but compile more slowly and report no progress.
"""

import gc
import inspect
import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, codegen, compiler, compiler_machinery, lowering, registry, typed_passes, types

# A class that Numba has dropped must not stop the import, since the plain dispatchers do without it.
JITCodeLibrary: Any = getattr(codegen, "JITCodeLibrary", object)
Compiler: Any = getattr(compiler, "Compiler", object)
CPUDispatcher: Any = getattr(registry, "CPUDispatcher", object)
Lower: Any = getattr(lowering, "Lower", object)
NativeLowering: Any = getattr(typed_passes, "NativeLowering", object)

# Everything but the flags that would optimise away the checks for NaN and infinity.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_OPTIONS = {"nopython": True, "nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}

# Python rounds a block of its call stack up to a power of two, so this leaves half a megabyte for the compiler's calls.
_STACK_WORDS = 2**16

# All that the classes below override or use, and the arguments with which they call it or are called.
_MEMBERS = (
    (JITCodeLibrary, ("_optimize_final_module", "_finalize_final_module")),
    (CPUDispatcher, ("get_call_template", "add_overload", "compile", "_numba_type_")),
    (Compiler, ("define_pipelines",)),
    (Lower, ("lower_binop", "post_lower", "loadvar", "typeof")),
    (NativeLowering, ("lowering_class",)),
    (getattr(compiler, "Flags", None), ("no_compile", "no_cpython_wrapper")),
    (getattr(compiler, "CompileResult", None), ("fndesc", "library", "signature", "entry_point", "_replace")),
)
_ARGUMENTS = (
    (Compiler, "__init__", "self typingctx targetctx library args return_type flags locals"),
    (JITCodeLibrary, "__init__", "self codegen name"),
    (CPUDispatcher, "get_call_template", "self args kws"),
    (CPUDispatcher, "add_overload", "self cres"),
    (Lower, "lower_binop", "self resty expr op"),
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
    return Kernel(function) if _HAS_KNOWN_INTERNALS else numba.jit(**_options(function))(function)


def make_part(function: Callable[..., Any]) -> Any:
    return Part(function) if _HAS_KNOWN_INTERNALS else numba.jit(**_options(function))(function)


def _options(function: Callable[..., Any]) -> dict[str, Any]:
    """NRT is Numba's run-time, which allocates arrays and counts the references to them."""
    return _OPTIONS | {"_nrt": not getattr(function, "is_borrowing", False)}


class _LeanLower(Lower):
    """Turns a function into LLVM code that is quicker to compile than Numba's own."""

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        """For a square or a complex product, Numba would compile a long function that handles every special case."""
        kind = self.fndesc.calltypes[expr].return_type
        is_square = op is operator.pow and self.typeof(expr.rhs.name) == types.literal(2)
        if is_square and isinstance(kind, types.Float | types.Integer):
            base = self._operand(expr.lhs, kind)
            multiply = self.builder.fmul if isinstance(kind, types.Float) else self.builder.mul
            product = multiply(base, base)
        elif op is operator.mul and isinstance(kind, types.Complex):
            product = self._complex_product(kind, self._operand(expr.lhs, kind), self._operand(expr.rhs, kind))
        else:
            return super().lower_binop(resty, expr, op)
        return self.context.cast(self.builder, product, kind, resty)

    def _operand(self, variable: Any, kind: Any) -> Any:
        return self.context.cast(self.builder, self.loadvar(variable.name), self.typeof(variable.name), kind)

    def _complex_product(self, kind: Any, first: Any, second: Any) -> Any:
        builder = self.builder
        left = self.context.make_complex(builder, kind, first)
        right = self.context.make_complex(builder, kind, second)
        real = builder.fsub(builder.fmul(left.real, right.real), builder.fmul(left.imag, right.imag))
        imaginary = builder.fadd(builder.fmul(left.real, right.imag), builder.fmul(left.imag, right.real))
        return cgutils.make_anonymous_struct(builder, [real, imaginary])

    def post_lower(self) -> None:
        """Ask LLVM not to unroll loops of unknown length. Most are short, and the copies double its work."""
        super().post_lower()
        request = self.module.add_metadata(["llvm.loop.unroll.runtime.disable"])
        properties = ir.MDValue(self.module, [], name=str(len(self.module.metadata)))
        properties.operands = (properties, request)  # LLVM knows a loop's properties by this reference to themselves.
        for block in self.function.blocks:
            if isinstance(block.terminator, ir.Branch | ir.ConditionalBranch):
                block.terminator.set_metadata("llvm.loop", properties)


class _LeanLowering(NativeLowering):
    """The compiler's pass that uses `_LeanLower`."""

    _name = "risce_lowering"
    lowering_class = _LeanLower


if _HAS_KNOWN_INTERNALS:
    compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)(_LeanLowering)


class _LeanCompiler(Compiler):
    """Numba's compiler, with `_LeanLowering` in place of its own."""

    def define_pipelines(self) -> Any:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [
                (_LeanLowering if step is NativeLowering else step, name) for step, name in pipeline.passes
            ]
            pipeline.finalize()
        return pipelines


class _PartLibrary(JITCodeLibrary):
    """LLVM code that is only ever linked into a caller."""

    def _optimize_final_module(self) -> None:
        """The caller optimises it."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _PartCompiler(_LeanCompiler):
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
        super().__init__(function, targetoptions=_options(function), pipeline_class=_LeanCompiler)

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
