"""Validates all roads, or all nodes, a key at a time. Their values are mostly alike, and each is read only once."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, partial
from itertools import repeat
from typing import Any, TypeVar, get_type_hints

import numpy as np
from pydantic import TypeAdapter, ValidationError

from trafficengine._network.io.records import BATCH, Values, column, keys_in
from trafficengine._network.keys import NodeSettings, RoadSettings, misspellings
from trafficengine._network.scenario import sharing
from trafficengine._network.schema import MISSING, explain

T = TypeVar("T", RoadSettings, NodeSettings)
Faults = dict[int, list[tuple[str, str]]]  # by the table's number: the key, which may be none, and what is wrong

_ABSENT = object()
_ALIKE_IF_EQUAL = ({float, int, object}, {str, object})  # as 1 and True are not. `object` is _ABSENT's


def validate_all(
    model: type[T], tables: Sequence[Values], shares: Mapping[str, float]
) -> tuple[list[T], Faults, set[str]]:
    """A faulty table's `model` is of no use. `shares` names the classes. Also gives every key that a table has."""
    models, faults = list[T](), Faults()
    for first in range(0, len(tables), BATCH):
        valid, wrong = _validate_batch(model, tables[first : first + BATCH], shares)
        models += valid
        faults.update({first + table: found for table, found in wrong.items()})
    return models, faults, keys_in(tables)


def _validate_batch(model: type[T], tables: Sequence[Values], shares: Mapping[str, float]) -> tuple[list[T], Faults]:
    present = keys_in(tables)
    known, faults = frozenset(model._fields), Faults()
    if not known.issuperset(present):
        slips = cache(partial(misspellings, known=known))
        faults = {k: [("", slip) for slip in found] for k, table in enumerate(tables) if (found := slips(tuple(table)))}
    columns: list[Iterable[Any]] = []
    for key in model._fields:
        if key in present or key not in model._field_defaults:
            values = column(tables, key, _ABSENT)
            kinds = set(map(type, values))
            columns.append(_validated(model, key, values, kinds, shares, faults))
        else:
            columns.append(repeat(model._field_defaults[key]))
    make: Callable[[tuple[Any, ...]], T] = partial(tuple.__new__, model)
    return list(map(make, zip(*columns, strict=False))), faults


@cache
def _adapter(model: Any, key: str) -> TypeAdapter[list[Any]]:
    return TypeAdapter(list[get_type_hints(model, include_extras=True)[key]])  # type: ignore[misc, arg-type]


def _validated(
    model: Any, key: str, stated: list[Any], kinds: set[type], shares: Mapping[str, float], faults: Faults
) -> list[Any]:
    """If anything is wrong or missing, it goes through the values one by one, to say where."""
    default = model._field_defaults.get(key, _ABSENT)
    try:
        if object not in kinds and not kinds <= _ALIKE_IF_EQUAL[0]:
            return _adapter(model, key).validate_python(stated, context=shares)  # names and tables all differ
        if default is not _ABSENT or object not in kinds:
            first, place = sharing(stated, by_value=any(map(kinds.issubset, _ALIKE_IF_EQUAL)))
            given = [stated[index] for index in first if stated[index] is not _ABSENT]
            valid = iter(_adapter(model, key).validate_python(given, context=shares))
            values = (default if stated[index] is _ABSENT else next(valid) for index in first)
            return np.fromiter(values, object, len(first))[place].tolist()
    except ValidationError:
        pass
    return [_alone(model, key, value, shares, partial(_add, faults, k)) for k, value in enumerate(stated)]


def _add(faults: Faults, table: int, key: str, message: str) -> None:
    faults.setdefault(table, []).append((key, message))


def _alone(model: Any, key: str, value: Any, shares: Mapping[str, float], report: Callable[[str, str], None]) -> Any:
    if value is _ABSENT:
        return model._field_defaults[key] if key in model._field_defaults else report(key, MISSING)
    try:
        return _adapter(model, key).validate_python([value], context=shares)[0]
    except ValidationError as error:
        for fault in error.errors():
            path = [key, *map(str, fault["loc"][1:])]
            report(".".join(path), explain(model, fault, path))
