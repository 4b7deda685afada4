"""A named tuple with attributes beyond its fields, in compiled code. It unpacks as its fields alone."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_builtin, lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, models, register_model

from trafficengine._core.jit.machine import Lowered


class _WithExtras(types.NamedTuple):
    def __init__(self, base: Any, extras: Any) -> None:
        super().__init__(tuple(base), base.instance_class)
        self.name += f"+{extras}"
        self.members = dict(zip(base.fields + extras.fields, (*base, *extras), strict=True))

    @property
    def key(self) -> str:
        return self.name


@register_model(_WithExtras)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: _WithExtras) -> None:
        super().__init__(manager, kind, list(kind.members.items()))


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _WithExtras

    def generic_resolve(self, kind: _WithExtras, name: str) -> Any:
        return kind.members.get(name)


@lower_getattr_generic(_WithExtras)
def _attribute(context: Any, builder: Any, kind: _WithExtras, value: Any, name: str) -> Any:
    return builder.extract_value(value, list(kind.members).index(name))


@lower_builtin("static_getitem", _WithExtras, types.SliceLiteral)
def _slice(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    fields = cgutils.unpack_tuple(builder, values[0], len(signature.args[0]))
    return context.make_tuple(builder, signature.return_type, fields[values[1]])


@intrinsic
def with_extras(_: Any, base: Any, extras: Any) -> Lowered:
    """The named tuple `base`, with the fields of another as further attributes. Neither may hold an array."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.make_anonymous_struct(
            builder, [x for part in values for x in cgutils.unpack_tuple(builder, part)]
        )

    return _WithExtras(base, extras)(base, extras), build
