"""The internals of Numba on which `_dispatchers` and `_lowering` rest, and whether this Numba has them.

They are the same from 0.57 to 0.68.
"""

import inspect
from typing import Any

from numba.core import codegen, compiler, lowering, registry, typed_passes

# A class that Numba has dropped must not stop the import, since the plain dispatchers do without it.
JITCodeLibrary: Any = getattr(codegen, "JITCodeLibrary", object)
Compiler: Any = getattr(compiler, "Compiler", object)
CPUDispatcher: Any = getattr(registry, "CPUDispatcher", object)
Lower: Any = getattr(lowering, "Lower", object)
NativeLowering: Any = getattr(typed_passes, "NativeLowering", object)

# All that the subclasses override or use, and the arguments with which they call it or are called.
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


HAS_KNOWN_INTERNALS = _has_known_internals()
