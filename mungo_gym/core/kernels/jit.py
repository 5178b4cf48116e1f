"""How the library's Numba functions are compiled and cached.

Kernels never allocate: their callers do. That lets them run without Numba's reference counting,
which makes handing a tuple of arrays to a helper free and compiles several times faster.

With `NUMBA_DISABLE_JIT=1` they run as Python, for a debugger. So a function whose machine code is
not its Python body has both here.
"""

import functools
import hashlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir

from mungo_gym.core.kernels.cache import cached

F = TypeVar("F", bound=Callable[..., Any])


def _if_known(**options: bool) -> dict[str, bool]:
    """Those of Numba's private options that this version has. They only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


_OPTIONS = {"error_model": "numpy", **_if_known(_nrt=False, no_cfunc_wrapper=True)}


def kernel(function: F) -> F:
    """Compile, on first use, a function that Python calls. The machine code is kept on disk."""
    if numba.config.DISABLE_JIT:
        return _interpreted(function)
    return cast(F, cached(function, {"nogil": True, **_OPTIONS}))


def _interpreted(function: F) -> F:
    """The function as Python, in which integers wrap and floats overflow as silently as in machine code."""

    @functools.wraps(function)
    def silent(*arguments: Any, **named: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments, **named)

    return cast(F, silent)


def specialised(function: F, parts: tuple[Any, ...]) -> F:
    """A `kernel` that is a closure over `parts`, which are functions and numbers.

    It is kept on disk only if those functions are the library's: an edit to a user's would go unnoticed.
    """
    if numba.config.DISABLE_JIT:
        return _interpreted(function)
    functions = [part for part in parts if callable(part)]
    names = [f"{part.__module__}.{part.__qualname__}" if callable(part) else repr(part) for part in parts]
    function.__qualname__ = f"{function.__name__}_{hashlib.sha256(' '.join(names).encode()).hexdigest()[:12]}"
    return cast(F, cached(function, {"nogil": True, **_OPTIONS}, tuple(part.__module__ for part in functions)))


def helper(function: F) -> F:
    """Compile a function into the kernels that call it. Called from Python, it runs as Python."""
    return cast(F, numba.extending.register_jitable(**_OPTIONS)(function))


def inlined(function: F) -> F:
    """A `helper` on a hot path, whose body replaces each call."""
    return cast(F, numba.extending.register_jitable(**_if_known(forceinline=True), **_OPTIONS)(function))


@inlined
def index(number: int) -> int:
    """A number from 0 to 2^32, marked as such so that indexing with it skips Numba's test for a negative one."""
    return int(np.int64(np.uint32(np.int64(number))))


def _compiled_as(instruction: Any) -> Callable[[F], F]:
    """Put a Numba intrinsic in place of a Python function, unless nothing is compiled."""
    return lambda function: function if numba.config.DISABLE_JIT else instruction


@numba.extending.intrinsic  # type: ignore[untyped-decorator]
def _trailing_zeros_instruction(typing_context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return bits(bits), generate


@_compiled_as(_trailing_zeros_instruction)
def trailing_zeros(bits: int) -> int:
    """The place of the lowest bit that is set."""
    return (int(bits) & -int(bits)).bit_length() - 1


@numba.extending.intrinsic  # type: ignore[untyped-decorator]
def _prefetch_instruction(typing_context: Any, array: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address, word = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(8).as_pointer()), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        builder.call(function, [address, word(0), word(3), word(1)])

    return numba.void(array, numba.int64), generate


@_compiled_as(_prefetch_instruction)
def prefetch(array: Any, place: Any) -> None:
    """Start loading `array[place]` into the processor's cache. A place out of range does no harm."""
