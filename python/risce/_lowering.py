"""Numba's compiler, changed so that it hands LLVM less work for the same result."""

import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, compiler_machinery, types

from risce._numba_internals import HAS_KNOWN_INTERNALS, Compiler, Lower, NativeLowering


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


if HAS_KNOWN_INTERNALS:
    compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)(_LeanLowering)


class LeanCompiler(Compiler):
    """Numba's compiler, with `_LeanLowering` in place of its own."""

    def define_pipelines(self) -> Any:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [
                (_LeanLowering if step is NativeLowering else step, name) for step, name in pipeline.passes
            ]
            pipeline.finalize()
        return pipelines
