"""The base of a search's settings: the numbers that were chosen by trial, which a user may change."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field

from trafficengine._core.errors import Problems
from trafficengine._network.schema import Table, validate

Count = Annotated[int, Field(ge=1)]
Fraction = Annotated[float, Field(ge=0, le=1)]


class Tuning(Table):
    @classmethod
    def of(cls, stated: Mapping[str, Any] | None) -> Self:
        """From the argument `tuning`, or the options `--tune NAME=VALUE`."""
        found = validate(cls, stated or {}, "tuning", problems := Problems())
        problems.raise_if_any()
        assert found
        return found
