"""Finds the installed plugins, and looks their objects up by kind and name."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from typing import Any, NamedTuple

import pluggy

from trafficengine._core.errors import InputError, PluginError, suggest
from trafficengine.plugin._hooks import Hooks

GROUP = "trafficengine"
KINDS = tuple(name[len(GROUP) + 1 : -1] for name in vars(Hooks) if name.startswith(GROUP))


class Entry(NamedTuple):
    item: Any
    provider: str  # a distribution and its version
    yields: bool  # to another of its name. So a built-in that came after a user's plugin does not break that


@dataclass
class Registry:
    entries: dict[str, dict[str, list[Entry]]] = field(
        default_factory=lambda: {kind: defaultdict(list) for kind in KINDS}
    )
    broken: dict[str, str] = field(default_factory=dict)  # why each unusable plugin failed to load

    def find(self, kind: str, name: str) -> Any:
        """The one object of this kind and name. A broken or clashing plugin fails only those who ask for it."""
        found = self.entries[kind].get(name) or self.entries[kind].get(str(name).strip().lower(), [])
        words = kind.replace("_", " ")
        if len(found) > 1:
            providers = " and ".join(entry.provider for entry in found)
            raise PluginError(f"the {words} {name!r} comes from both {providers}; rename or uninstall one")
        if not found:
            failures = "".join(f" (the plugin {key} failed to load: {why})" for key, why in self.broken.items())
            raise InputError(f"unknown {words} {name!r}; {suggest(name, self.entries[kind])}{failures}")
        return found[0].item

    def all(self, kind: str) -> list[Any]:
        """Every object of a kind, but for those whose name is claimed twice."""
        entries = (found[0] for found in self.entries[kind].values() if len(found) == 1)
        return [entry.item for entry in sorted(entries, key=lambda entry: entry.yields)]

    def default(self, kind: str) -> Any:
        """The object that a network gets when it names none. Built-ins load first, so theirs wins."""
        for name, found in self.entries[kind].items():
            if found[0].item.default:
                return self.find(kind, name)
        raise PluginError(f"no default {kind} is installed; reinstall trafficengine")

    def providers(self) -> list[str]:
        groups = (found for kind in self.entries.values() for found in kind.values())
        return sorted({entry.provider for found in groups for entry in found})

    def add(self, plugin: object, provider: str) -> None:
        """Take all of one plugin's objects, or none. A manager for each keeps a fault to its own plugin."""
        manager = pluggy.PluginManager(GROUP)
        manager.add_hookspecs(Hooks)
        manager.register(plugin)
        manager.check_pending()
        offered = [
            (kind, item.name, Entry(item, provider, hook.trylast))
            for kind in KINDS
            for hook in reversed(getattr(manager.hook, f"{GROUP}_{kind}s").get_hookimpls())
            for item in hook.function() or ()
        ]
        for kind, name, entry in offered:
            found = [*self.entries[kind][name], entry]
            self.entries[kind][name] = [each for each in found if not each.yields] or found


@cache
def _entry_points() -> list[tuple[metadata.EntryPoint, str]]:
    points = [
        (point, f"{point.dist.name} {point.dist.version}" if point.dist else point.name)
        for point in metadata.entry_points(group=GROUP)
    ]
    return sorted(points, key=lambda pair: not pair[1].startswith(f"{GROUP} "))


def load_registry(plugins: Iterable[object]) -> Registry:
    """The installed plugins, and `plugins`: modules or objects with hook implementations.

    They have no default, so that no caller loses the user's plugins unawares. Load once, and hand the registry down.
    """
    registry = Registry()
    for point, provider in _entry_points():
        try:
            registry.add(point.load(), provider)
        except Exception as error:
            registry.broken[f"{point.name} of {provider}"] = f"{type(error).__name__}: {error}"
    for plugin in plugins:
        name = getattr(plugin, "__name__", type(plugin).__name__)
        try:
            registry.add(plugin, name)
        except Exception as error:
            raise PluginError(f"the plugin {name} failed to load: {error}") from error
    return registry
