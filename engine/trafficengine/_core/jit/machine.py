"""The few machine operations that numba does not offer: pointers, calls by address and atomics."""

import zlib
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, models, register_model

Lowered = tuple[Any, Callable[..., Any]]


class Pinned(types.Type):
    """A pointer to a named tuple. Passing a tuple of many arrays by value would copy them all each call.

    One that is `lasting` was there before the outermost kernel began. The compiler is told that no store can change it.
    """

    def __init__(self, target: Any, lasting: bool = False) -> None:
        self.target, self.lasting = target, lasting
        super().__init__(f"Pinned({target.instance_class.__name__}, {[str(kind) for kind in target.types]}, {lasting})")

    @property
    def mangling_args(self) -> tuple[str, tuple[int]]:
        return self.target.instance_class.__name__, (zlib.crc32(self.name.encode()),)

    def field(self, name: str) -> tuple[int, Any]:
        index = self.target.fields.index(name)
        kind = self.target.types[index]
        return index, Pinned(kind, self.lasting) if isinstance(kind, types.BaseNamedTuple) else kind


@register_model(Pinned)
class _PinnedModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Pinned) -> None:
        super().__init__(manager, kind, ir.IntType(8).as_pointer())


@infer_getattr
class _PinnedFields(AttributeTemplate):
    key = Pinned

    def generic_resolve(self, kind: Pinned, name: str) -> Any:
        return kind.field(name)[1] if name in kind.target.fields else None


@lower_getattr_generic(Pinned)
def _pinned_field(context: Any, builder: Any, kind: Pinned, pointer: Any, name: str) -> Any:
    index, field = kind.field(name)
    whole = builder.bitcast(pointer, context.get_value_type(kind.target).as_pointer())
    place = cgutils.gep_inbounds(builder, whole, 0, index)
    if isinstance(field, Pinned):
        return builder.bitcast(place, pointer.type)

    def load(*path: int) -> Any:
        value = builder.load(cgutils.gep_inbounds(builder, place, 0, *path))
        if kind.lasting:
            value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if not (isinstance(field, types.Array) and field.layout == "C"):
        return load()
    data, shape = map(context.data_model_manager[field].get_field_position, ("data", "shape"))
    return array_at(context, builder, field, load(data), [load(shape, axis) for axis in range(field.ndim)])


@intrinsic
def pin(_: Any, named_tuple: Any) -> Lowered:
    """The same tuple behind a pointer, valid until the calling function returns."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once_value(builder, arguments[0]), ir.IntType(8).as_pointer())

    return Pinned(named_tuple)(named_tuple), build


@intrinsic
def call(_: Any, address: Any, arguments: Any) -> Lowered:
    """Call what `compiler.address` compiled. The tuple `arguments` must have the types given there."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, tuple(arguments)
        function = builder.inttoptr(values[0], convention.get_function_type(types.float64, kinds).as_pointer())
        unpacked = cgutils.unpack_tuple(builder, values[1])
        status, result = convention.call_function(builder, function, types.float64, kinds, unpacked)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return types.float64(types.int64, arguments), build


@intrinsic
def call_c(_: Any, address: Any) -> Lowered:
    """Call a C function that takes nothing."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.call(builder.inttoptr(values[0], ir.FunctionType(ir.IntType(32), []).as_pointer()), [])

    return types.int32(types.int64), build


@intrinsic
def keep_rolled(_: Any) -> Lowered:
    """No instruction. The compiler does not unroll a loop that holds it, which would slow one of a few turns."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        nothing = ir.InlineAsm(ir.FunctionType(ir.VoidType(), []), "", "", side_effect=True)
        builder.call(nothing, [], attrs=("convergent", "nounwind"))
        return context.get_dummy_value()

    return types.none(), build


@intrinsic
def address_of(_: Any, array: Any, index: Any) -> Lowered:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.ptrtoint(builder.gep(data, [values[1]]), ir.IntType(64))

    return types.int64(array, types.int64), build


@intrinsic
def peek(_: Any, address: Any, number_class: Any) -> Lowered:
    """The number at an address: `peek(address, np.float64)`."""
    kind = number_class.instance_type

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(builder.inttoptr(values[0], context.get_value_type(kind).as_pointer()))

    return kind(types.int64, number_class), build


@intrinsic
def poke(_: Any, address: Any, number: Any) -> Lowered:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[1], builder.inttoptr(values[0], values[1].type.as_pointer()))
        return context.get_dummy_value()

    return types.none(types.int64, types.unliteral(number)), build


def _atomic(operation: str, ordering: str) -> Lowered:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = builder.inttoptr(values[0], values[1].type.as_pointer())
        return builder.atomic_rmw(operation, place, values[1], ordering)

    return types.int64(types.int64, types.int64), build


@intrinsic
def atomic_add(_: Any, address: Any, amount: Any) -> Lowered:
    """Add to the int64 at an address, and give its value before."""
    return _atomic("add", "acq_rel")


@intrinsic
def atomic_swap(_: Any, address: Any, value: Any) -> Lowered:
    """Replace the int64 at an address, and give its value before."""
    return _atomic("xchg", "monotonic")


@intrinsic
def atomic_peek(_: Any, address: Any) -> Lowered:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(builder.inttoptr(values[0], values[0].type.as_pointer()), "acquire", 8)

    return types.int64(types.int64), build


def array_at(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """The machine value of a C-ordered array that borrows the memory at `data`."""
    array = context.make_array(kind)(context, builder)
    strides = [context.get_constant(types.intp, context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for extent in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], extent))
    data = builder.bitcast(data, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


@intrinsic
def view(_: Any, array: Any, start: Any, shape: Any) -> Lowered:
    """Part of a C-ordered array's memory, from the flat index `start`, with a shape or a length. Unchecked."""
    is_tuple = isinstance(shape, types.BaseTuple)
    result = types.Array(array.dtype, len(shape) if is_tuple else 1, "C")

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
        extents = cgutils.unpack_tuple(builder, values[2]) if is_tuple else [values[2]]
        return array_at(context, builder, result, data, extents)

    return result(array, types.int64, types.UniTuple(types.int64, len(shape)) if is_tuple else types.int64), build


@intrinsic(prefer_literal=True)
def strided(_: Any, array: Any, start: Any, stride: Any, count: Any) -> Lowered:
    """The tuple of array[start + k × stride] for k below `count`, which is a constant. Unchecked."""
    result = types.UniTuple(array.dtype, count.literal_value)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, (first, step) = context.make_array(array)(context, builder, values[0]).data, values[1:3]
        rows = (builder.gep(data, [builder.mul(step, step.type(k))]) for k in range(len(result)))
        return context.make_tuple(builder, result, [builder.load(builder.gep(row, [first])) for row in rows])

    return result(array, types.int64, types.int64, count), build
