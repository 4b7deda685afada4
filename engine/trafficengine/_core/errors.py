"""The errors that users meet: each names the place, the cause and the remedy."""

import difflib
from collections.abc import Iterable

SHOWN_PROBLEMS = 25


class InputError(ValueError):
    """Something is wrong with a file, a setting or an argument. `problems` lists each fault."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        lines = list(self.problems[:SHOWN_PROBLEMS])
        if len(self.problems) > SHOWN_PROBLEMS:
            lines.append(f"... and {len(self.problems) - SHOWN_PROBLEMS} more problems")
        return "\n".join(lines)


class PluginError(RuntimeError):
    """A plugin broke its contract, or could not be loaded or compiled."""


class Problems:
    """Collects faults, so that all of a file's errors come together."""

    def __init__(self, source: str = "") -> None:
        self.prefix = f"{source}: " if source else ""
        self.found: list[str] = []

    def add(self, place: str, message: str) -> None:
        self.found.append(f"{self.prefix}{place}: {message}" if place else self.prefix + message)

    def at(self, place: str = "") -> "_Place":
        """Record an InputError raised inside the block against `place`, and go on."""
        return _Place(self, place)

    def raise_if_any(self) -> None:
        if self.found:
            raise InputError(*self.found)


class _Place:
    """Several are entered for every road, and a class is far quicker at that than a generator."""

    def __init__(self, problems: Problems, place: str) -> None:
        self.problems, self.place = problems, place

    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> bool:
        for problem in error.problems if isinstance(error, InputError) else ():
            self.problems.add(self.place, problem)
        return isinstance(error, InputError)


def suggest(name: object, known: Iterable[str]) -> str:
    """The remedy for an unknown `name`: its likely spelling among the `known` ones, or what there is to choose from."""
    choices = list(known)
    close = difflib.get_close_matches(str(name), choices[:5000], n=1)
    if close:
        return f"did you mean {close[0]!r}?"
    if not choices:
        return "there are none to choose from"
    return "choose from " + ", ".join(choices[:12]) + (", ..." if len(choices) > 12 else "")
