"""A record that remembers what was read of it, so that the rest can be named."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any


class Tracked(dict[str, Any]):
    """A key counts as read once its value is fetched by `[]` or `get`. Testing with `in` and iterating do not count.

    It is a dict of the `values`.
    The rows of one table share their `read`, so that a column which is read in any row counts as read.
    """

    __slots__ = ("read",)

    def __init__(self, values: Mapping[str, Any], read: set[str] | None = None) -> None:
        dict.__init__(self, values)
        self.read = set() if read is None else read

    def __getitem__(self, key: str) -> Any:
        self.read.add(key)
        return dict.__getitem__(self, key)

    def get(self, key: str, default: Any = None, /) -> Any:
        """The value of `key`, which then counts as read, or else `default`."""
        if key not in self:
            return default
        self.read.add(key)
        return dict.__getitem__(self, key)

    @staticmethod
    def unread(records: Iterable["Tracked"]) -> Counter[str]:
        """For each key that was not read, how many of the `records` hold it."""
        return Counter(key for record in records for key in record.keys() - record.read)
