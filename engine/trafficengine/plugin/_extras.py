"""Lets a public named tuple gain attributes and keep its length, as `os.stat_result` does, since plugins unpack it."""

from typing import Any


class Extras:
    """A base for such a tuple, whose class attributes are the extras' defaults. `_replace` sets and keeps them."""

    def _replace(self: Any, /, **changes: Any) -> Any:
        extras = {name: changes.pop(name) for name in type(self).__annotations__ if name in changes}
        copy = super()._replace(**changes)  # type: ignore[misc]
        vars(copy).update(vars(self), **extras)
        return copy
