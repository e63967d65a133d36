"""Parts of kernels that are compiled when they are first called.

Most runs have no events, no peaks and no state that falls to nothing, and half of a kernel's code
is for those. So a kernel calls such a part through an address that is 0 at first. It then takes the
GIL, asks `address_of` and keeps the answer. A part has the same machine code whenever it is made,
and serves every kernel that calls it with the same types.
"""

import inspect
import pkgutil
from collections.abc import Callable
from functools import partial
from typing import Any, get_args

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import lower_builtin, type_callable

from sweepcube_kernels.simd.lanes import Lanes, LanesType, Mask, MaskType

_compiled: dict[str, Any] = {}  # Numba's dispatcher for each part, by its module and name


@global_compiler_lock
def build(name: str, signature: Any) -> tuple[Any, str]:
    """Compile a part, and return its library and its symbol there."""
    pkgutil.resolve_name(name)
    _compiled[name].compile(signature)
    result = _compiled[name].overloads[signature.args]
    return result.library, result.fndesc.llvm_func_name


@global_compiler_lock
def unstored_address(name: str, signature: Any) -> int:
    """The address of a part's machine code, which is made for this process alone."""
    library, symbol = build(name, signature)
    return int(library.get_pointer_to_function(symbol))


address_of: Callable[[str, Any], int] = unstored_address  # whoever has a cache replaces it


def _find(name: str, result: Any, arguments: tuple[Any, ...]) -> int:
    return address_of(name, result(*arguments))


def register(function: Callable[..., Any], dispatcher: Any) -> None:
    """Let kernels call a function as a part. Its result has the type that it is annotated with."""
    name = f"{function.__module__}:{function.__name__}"
    _compiled[name] = dispatcher

    def typer(*arguments: Any) -> Any:
        result = _result_type(function.__annotations__["return"], arguments)
        return result(*map(types.unliteral, arguments))

    typer.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    type_callable(function)(lambda context: typer)

    @lower_builtin(function, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, (signature.return_type, signature.args)
        address = _address(context, builder, (name, *kinds))
        callee = builder.bitcast(address, convention.get_function_type(*kinds).as_pointer())
        status, result = convention.call_function(builder, callee, *kinds, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result


def _result_type(annotation: Any, arguments: tuple[Any, ...]) -> Any:
    if annotation is None:
        return types.none
    if annotation not in (Lanes, Mask):
        return types.Tuple([_result_type(item, arguments) for item in get_args(annotation)])
    width = next(kind.width for kind in arguments if isinstance(kind, LanesType | MaskType))
    return LanesType(width) if annotation == Lanes else MaskType(width)


def _address(context: Any, builder: Any, request: tuple[Any, ...]) -> Any:
    """Emit the code that gives a part's address. What Python raises meanwhile ends the kernel."""
    module = builder.module
    slot = ir.GlobalVariable(module, cgutils.voidptr_t, module.get_unique_name("part"))
    slot.linkage, slot.initializer = "internal", cgutils.voidptr_t(None)
    known = builder.load_atomic(slot, "acquire", align=8)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, known)):
        found = builder.call(_asker(context, module, slot, request), [])
        with cgutils.if_unlikely(builder, builder.not_(found)):
            context.call_conv.return_exc(builder)
    return builder.load_atomic(slot, "acquire", align=8)


def _asker(context: Any, module: Any, slot: Any, request: tuple[Any, ...]) -> Any:
    """A function that fills the slot, and returns whether it could."""
    kind = ir.FunctionType(cgutils.bool_t, [])
    function = ir.Function(module, kind, module.get_unique_name("ask"))
    function.linkage = "internal"
    function.attributes.add("noinline")
    function.attributes.add("cold")
    builder = ir.IRBuilder(function.append_basic_block())
    python = context.get_python_api(builder)
    gil = python.gil_ensure()
    ask = python.unserialize(python.serialize_object(partial(_find, *request)))
    answer = cgutils.alloca_once_value(builder, python.get_null_object())
    with builder.if_then(cgutils.is_not_null(builder, ask)):
        builder.store(python.call_function_objargs(ask, ()), answer)
        python.decref(ask)
    found = cgutils.is_not_null(builder, number := builder.load(answer))
    with builder.if_then(found):
        builder.store_atomic(python.long_as_voidptr(number), slot, "release", align=8)
        python.decref(number)
    python.gil_release(gil)
    builder.ret(found)
    return function
