"""A cheap way for a kernel to see a named tuple of C-contiguous arrays.

numba passes such a tuple by value, seven words to an array, and most of its compile time goes on
that. A view is one pointer. Its arrays are an address and a size, and support only `len`, `shape`,
indices that are not negative, and slices without a step. Nothing is checked.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

Typer = Callable[..., Any]


class View(types.Type):
    def __init__(self, whole: Any) -> None:
        self.whole = whole
        super().__init__(f"View({whole})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self.whole.instance_class.__name__, ()


class ArraySpan(types.Type):
    """A vector or a matrix."""

    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"Span({dtype}, {ndim})")


@register_model(View)
class _ViewModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: View) -> None:
        super().__init__(manager, kind, manager.lookup(kind.whole).get_value_type().as_pointer())


@register_model(ArraySpan)
class _SpanModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: ArraySpan) -> None:
        address = manager.lookup(kind.dtype).get_data_type().as_pointer()
        super().__init__(manager, kind, ir.LiteralStructType([address, *[cgutils.intp_t] * 2]))


@intrinsic
def view(typing_context: Any, whole: Any) -> Any:
    """Call it in the kernel that Python enters, and hand the view to the others."""
    return View(whole)(whole), lambda _, builder, __, args: cgutils.alloca_once_value(
        builder, args[0]
    )


def _seen(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        return ArraySpan(kind.dtype, kind.ndim) if kind.layout == "C" else None
    return View(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@infer_getattr
class _ViewFields(AttributeTemplate):
    key = View

    def generic_resolve(self, kind: View, name: str) -> Any:  # type: ignore[override]
        return _seen(kind.whole[kind.whole.fields.index(name)])


@infer_getattr
class _SpanFields(AttributeTemplate):
    key = ArraySpan

    def resolve_shape(self, kind: ArraySpan) -> Any:
        return types.UniTuple(types.intp, 2) if kind.ndim == 2 else None


@lower_getattr_generic(View)
def _field(context: Any, builder: Any, kind: View, pointer: Any, name: str) -> Any:
    for argument in builder.function.args:
        # Nothing writes to a view, so its fields can be read once, ahead of any loop.
        if argument.type == pointer.type and _is_view(argument):
            argument.add_attribute("noalias")
            argument.attributes.dereferenceable = context.get_abi_sizeof(
                context.get_value_type(kind.whole)
            )
            argument.attributes.align = 8
    place = kind.whole.fields.index(name)
    field = kind.whole[place]

    def at(*path: int) -> Any:
        return cgutils.gep_inbounds(builder, pointer, 0, place, *path)

    if not isinstance(field, types.Array):
        return at() if isinstance(field, types.BaseNamedTuple) else builder.load(at())
    position = context.data_model_manager[field].get_field_position
    sizes = [builder.load(at(position("shape"), axis)) for axis in range(field.ndim)]
    return cgutils.make_anonymous_struct(
        builder, [builder.load(at(position("data"))), sizes[0], sizes[-1]]
    )


def _is_view(argument: Any) -> bool:
    return str(argument.name).startswith("arg.")


@type_callable(len)
def _len_type(context: Any) -> Typer:
    return lambda span: types.intp if isinstance(span, ArraySpan) else None


@type_callable(operator.getitem)
def _item_type(context: Any) -> Typer:
    def typer(span: Any, index: Any) -> Any:
        if not isinstance(span, ArraySpan):
            return None
        if isinstance(index, types.SliceType):
            return span if span.ndim == 1 and not index.has_step else None
        is_row = span.ndim == 2 and isinstance(index, types.Integer)
        return ArraySpan(span.dtype, 1) if is_row else span.dtype

    return typer


@type_callable(operator.setitem)
def _store_type(context: Any) -> Typer:
    return lambda span, index, value: types.none if isinstance(span, ArraySpan) else None


@lower_builtin(len, ArraySpan)
def _len(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.extract_value(args[0], 1)


@lower_getattr(ArraySpan, "shape")
def _shape(context: Any, builder: Any, kind: ArraySpan, span: Any) -> Any:
    return cgutils.pack_array(builder, [builder.extract_value(span, axis) for axis in (1, 2)])


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    (kind, index_kind), (span, index) = signature.args[:2], args[:2]
    is_pair = isinstance(index_kind, types.BaseTuple)
    parts = cgutils.unpack_tuple(builder, index) if is_pair else [index]
    offset, *column = (
        context.cast(builder, part, part_kind, types.intp)
        for part, part_kind in zip(parts, index_kind if is_pair else [index_kind], strict=True)
    )
    if kind.ndim == 2:
        offset = builder.mul(offset, builder.extract_value(span, 2))
    if column:
        offset = builder.add(offset, column[0])
    return builder.gep(builder.extract_value(span, 0), [offset], inbounds=True)


@lower_builtin(operator.getitem, ArraySpan, types.Integer)
@lower_builtin(operator.getitem, ArraySpan, types.BaseTuple)
def _item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    address = _address(context, builder, signature, args)
    if isinstance(signature.return_type, ArraySpan):
        length = builder.extract_value(args[0], 2)
        return cgutils.make_anonymous_struct(builder, [address, length, length])
    return context.unpack_value(builder, signature.return_type, address)


@lower_builtin(operator.getitem, ArraySpan, types.SliceType)
def _part(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    span, part = args[0], context.make_helper(builder, signature.args[1], args[1])
    start, stop, end = part.start, part.stop, builder.extract_value(span, 1)
    length = builder.sub(builder.select(builder.icmp_signed("<", stop, end), stop, end), start)
    address = builder.gep(builder.extract_value(span, 0), [start])
    return cgutils.make_anonymous_struct(builder, [address, length, length])


@lower_builtin(operator.setitem, ArraySpan, types.Integer, types.Any)
@lower_builtin(operator.setitem, ArraySpan, types.BaseTuple, types.Any)
def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    dtype = signature.args[0].dtype
    value = context.cast(builder, args[2], signature.args[2], dtype)
    context.pack_value(builder, dtype, value, _address(context, builder, signature, args))
    return context.get_dummy_value()
