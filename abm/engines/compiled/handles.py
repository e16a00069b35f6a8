"""Passing a large named tuple by its address. By value, it makes Numba compile slowly.

Through a handle, an array cannot be indexed from its end, which spares every access a test.
"""

import operator
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_builtin, lower_getattr_generic, models, register_model


class Handle(types.Type):
    def __init__(self, whole: Any) -> None:
        self.whole = whole
        super().__init__(f"Handle({whole.instance_class.__name__})")


class _Forward(types.Array):
    def __init__(self, array: Any) -> None:
        super().__init__(array.dtype, array.ndim, array.layout, name=f"Forward({array.name})")

    @property
    def key(self) -> Any:
        return self.name


register_model(Handle)(models.OpaqueModel)
register_model(_Forward)(models.ArrayModel)


def _cell(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array, index = signature.args[:2]
    several = isinstance(index, types.BaseTuple)
    pairs = (
        zip(cgutils.unpack_tuple(builder, args[1]), index, strict=True)
        if several
        else [(args[1], index)]
    )
    indices = [context.cast(builder, value, kind, types.intp) for value, kind in pairs]
    data = context.make_array(array)(context, builder, args[0])
    return cgutils.get_item_pointer(context, builder, array, data, indices, wraparound=False)


@lower_builtin(operator.getitem, _Forward, types.Integer)
@lower_builtin(operator.getitem, _Forward, types.BaseTuple)
def _get(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    assert isinstance(signature.return_type, types.Number), (
        "take single cells, or slices of one axis"
    )
    return builder.load(_cell(context, builder, signature, args))


@lower_builtin(operator.setitem, _Forward, types.Integer, types.Any)
def _set(context: Any, builder: Any, signature: Any, args: Any) -> None:
    value = context.cast(builder, args[2], signature.args[2], signature.args[0].dtype)
    builder.store(value, _cell(context, builder, signature, args))


@infer_getattr
class _Fields(AttributeTemplate):
    key = Handle

    def generic_resolve(self, handle: Handle, name: str) -> Any:
        member = handle.whole.types[handle.whole.fields.index(name)]
        return _Forward(member) if isinstance(member, types.Array) else member


@lower_getattr_generic(Handle)
def _field(context: Any, builder: Any, handle: Handle, address: Any, name: str) -> Any:
    whole = builder.bitcast(address, context.get_value_type(handle.whole).as_pointer())
    return builder.load(cgutils.gep_inbounds(builder, whole, 0, handle.whole.fields.index(name)))


@intrinsic
def handle_of(context: Any, whole: Any) -> Any:
    """It holds until the calling function returns, and that must count no references."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once_value(builder, args[0]), cgutils.voidptr_t)

    return Handle(whole)(whole), generate
