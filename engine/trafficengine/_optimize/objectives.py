"""What is optimised: a weighted sum of `plugin.Objective`s, each maybe limited to some classes and roads."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from trafficengine._core.errors import InputError, Problems, suggest
from trafficengine._core.tracing import differentiate
from trafficengine._core.units import quantity
from trafficengine._network.demand import index_of
from trafficengine._solver.discretize.arrays import Flags, Floats
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.forward.terms import NamedTerm, combined, terms_of
from trafficengine.plugin import Objective, Term
from trafficengine.plugin._objective import Series

Part = str | Mapping[str, Any]
ObjectiveSpec = Part | Sequence[Part]

_KEYS = ("name", "weight", "maximize", "classes", "roads")
_TEXT = re.compile(r"(?:(max|min):)?(?:([^*@]+)\*)?([^@]+)((?:@(?:classes|class|roads|road)=[^@]+)*)")


def chosen(names: Sequence[str] | str | None, known: Sequence[str], noun: str) -> Flags:
    """Which of `known` are among `names`. None means all."""
    flags = np.full(len(known), names is None)
    indices = {name: index for index, name in enumerate(known)}
    flags[[index_of(str(name), indices, noun) for name in ([names] if isinstance(names, str) else names or ())]] = True
    return flags


def parts_of(spec: ObjectiveSpec) -> list[Part]:
    return [spec] if isinstance(spec, str | Mapping) else list(spec or ())


def _parsed(part: Part) -> dict[str, Any]:
    """`[max:][WEIGHT*]NAME[@classes=A,B][@roads=X,Y]` as the mapping that says the same."""
    if isinstance(part, Mapping):
        for key in part:
            if key not in _KEYS:
                raise InputError(f"unknown key {key!r}; {suggest(key, _KEYS)}")
        return dict(part)
    match = _TEXT.fullmatch(str(part).strip())
    if not match:
        raise InputError("write [max:][WEIGHT*]NAME[@classes=A,B][@roads=X,Y]")
    scopes = (scope.split("=", 1) for scope in match[4].split("@")[1:])
    limits = {"classes" if key.startswith("class") else "roads": names.split(",") for key, names in scopes}
    return {"name": match[3].strip(), "weight": match[2] or 1, "maximize": match[1] == "max", **limits}


class WeightedObjective:
    """Σ weightᵢ × objectiveᵢ, with its natural sign. `sense` is -1 if that is to be maximised, and else 1.

    In a sum that mixes the two, the parts to maximise count negatively and the sum is minimised.
    """

    def __init__(self, spec: ObjectiveSpec, layout: Layout) -> None:
        self.terms: list[NamedTerm] = []
        self._parts: list[tuple[Objective, float, slice]] = []
        self.notes: dict[str, None] = {}  # on how its derivatives were found
        problems, labels, signs = Problems(), [], []
        for part in parts_of(spec):
            with problems.at(f"objective {part!r}"):
                settings = _parsed(part)
                objective = layout.scenario.registry.find("objective", str(settings.get("name")))
                objective = objective.for_network(layout.network) if objective.for_network else objective
                signs.append(-1 if settings.get("maximize") else 1)
                terms = [(name, _limited(term, settings, layout)) for name, term in terms_of(objective, layout)]
                span = slice(len(self.terms), len(self.terms) + len(terms))
                self._parts.append((objective, signs[-1] * quantity(settings.get("weight", 1), "number"), span))
                self.terms += terms
                labels.append(_label(settings))
        problems.raise_if_any()
        if not labels:
            raise InputError("no objective is given; name one, such as those that `trafficengine plugins` lists")
        self.sense = -1 if max(signs) < 0 else 1
        pieces = (f"{'+' if sign == self.sense else '-'} {label}" for sign, label in zip(signs, labels, strict=True))
        self.name = " ".join(pieces).removeprefix("+ ")
        units = {objective.units for objective, *_ in self._parts}
        self.units = units.pop() if len(units) == 1 else "1"

    def value(self, sums: Sequence[Floats]) -> float:
        """From the simulator's sums of its terms."""
        totals = self._totals(sums)
        return self.sense * float(
            sum(weight * combined(objective, totals[span]) for objective, weight, span in self._parts)
        )

    def gradient(self, sums: Sequence[Floats]) -> list[Any]:
        """The value's derivative by each term's sum: a number for a Term, and an array for a Series."""
        totals, gradient = self._totals(sums), []
        for objective, weight, span in self._parts:
            _, total_bar, exact = differentiate(objective.combine or partial(_plain_sum, objective), *totals[span])
            gradient += [self.sense * weight * slope for slope in total_bar]
            if not exact:
                self.notes.setdefault(
                    f"The `combine` of the objective {objective.name!r} is differentiated by finite differences, which "
                    "blur kinks. For exact derivatives keep to arithmetic and the functions of `math` and numpy."
                )
        return gradient

    def _totals(self, sums: Sequence[Floats]) -> list[Any]:
        return [each if each.ndim > 1 else float(each.sum()) for each in sums]


class TermTotal(WeightedObjective):
    """The sum of one term that the engine makes itself."""

    def __init__(self, name: str, term: Term) -> None:
        self.terms = [(name, term)]

    def value(self, sums: Sequence[Floats]) -> float:
        return float(sums[0].sum())

    def gradient(self, sums: Sequence[Floats]) -> list[float]:
        return [1.0]


def objectives_of(spec: ObjectiveSpec, layout: Layout) -> list[WeightedObjective]:
    """One for each part, to be reported by itself."""
    return [WeightedObjective(part, layout) for part in parts_of(spec)]


def _plain_sum(objective: Objective, *totals: Any) -> Any:
    return combined(objective, totals)


def _label(settings: Mapping[str, Any]) -> str:
    weight = quantity(settings.get("weight", 1), "number")
    scopes = (
        f"@{key}={','.join(np.atleast_1d(settings[key]).astype(str))}"
        for key in ("classes", "roads")
        if settings.get(key)
    )
    return (f"{weight:g}*" if weight != 1 else "") + settings["name"] + "".join(scopes)


def _limited(term: Term | Series, settings: Mapping[str, Any], layout: Layout) -> Term | Series:
    """The term on the chosen classes and roads alone. Arrivals count at those roads' ends."""
    network = layout.network
    on_cells = on_roads = at_nodes = chosen(settings.get("classes"), network.classes, "class")[:, None]
    if settings.get("roads") is not None:
        roads = layout.scenario.with_bays(chosen(settings["roads"], network.roads, "road"))
        ends = np.bincount(layout.net.roads.target[roads], minlength=len(network.nodes)) > 0
        on_cells, on_roads, at_nodes = on_cells & roads[network.cell_road], on_roads & roads, at_nodes & ends
    elif on_cells.all():
        return term
    if isinstance(term, Series):
        raise InputError("it reads places of its own and all classes together; leave out @roads and @classes")
    masks = dict.fromkeys(("waiting", "driving", "free_flow", "paying"), on_roads)
    masks |= {"weight": on_cells, "arriving": at_nodes}
    return dataclasses.replace(term, **{name: np.multiply(getattr(term, name), mask) for name, mask in masks.items()})
