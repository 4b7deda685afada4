"""The answer of a search for signal timings: a row for each signal, with its old plan and its new."""

from collections.abc import Mapping

from trafficengine._results.signal_plans import Plan, initial_plans, plans_of
from trafficengine._results.views import words
from trafficengine._results.views.report import run
from trafficengine._results.views.report.days import check_words, days_section
from trafficengine._results.views.report.figures import cards, figures, meaning, trend
from trafficengine._results.views.report.markup import Answer, Html, arrow, section, table, verdict
from trafficengine._results.views.subject import Subject

_SHOWN = 20
_ABOUT = "In seconds, old → new. Greens are in the order of the phases, and delay is the mean for each vehicle."


def answer(subject: Subject) -> Answer:
    objective, old, new = subject.result["objective"], initial_plans(subject.result), _plans(subject)
    values = float(subject.result["initial_objective"]), float(objective)
    text = trend(words.sentence(meaning(objective)), *values, words.units_of(objective))
    retimed = sum(new[name].timing != plan.timing for name, plan in old.items() if name in new)
    text += f" The new plan retimes {retimed:,} of {words.counted(len(new), 'signal')}." * bool(old)
    about = _ABOUT if old else "In seconds. This result is too old to hold the plan that the search started from."
    return Answer(
        "New signal timings",
        [verdict(text + check_words(subject.result)), cards(figures(subject))],
        tables=[_section(subject, old or new, new, about), days_section(subject)],
        details=[run.bottlenecks_section(subject, pinned=False)],
        charts=("timings", "greens", "queues", "time-space"),  # no convergence: its values are of excerpts of the run
    )


def _plans(subject: Subject) -> dict[str, Plan]:
    if not subject.signals:
        return {}
    return plans_of(subject.scenario, subject.tables.junctions if subject.tables else None)


def timings(subject: Subject) -> dict[str, object]:
    return {name: plan.timing for name, plan in _plans(subject).items()}


def changed_section(before: Subject, after: Subject) -> Html:
    """The signals that two results time differently."""
    old = _plans(before)
    new = {name: plan for name, plan in _plans(after).items() if name in old and plan.timing != old[name].timing}
    return _section(after, old, new, _ABOUT)


def _section(subject: Subject, old: Mapping[str, Plan], new: Mapping[str, Plan], about: str) -> Html:
    """The busiest come first."""
    nodes = {signal.name: [subject.scenario.nodes[node].name for node in signal.nodes] for signal in subject.signals}
    rows = []
    for rank, name in enumerate(sorted(new, key=lambda name: -new[name].flow), 1):
        pair = old.get(name, new[name]), new[name]
        greens = (
            "\N{NO-BREAK SPACE}/\N{NO-BREAK SPACE}".join(words.number(round(green, 1)) for green in plan.greens)
            for plan in pair
        )
        cycle, offset, delay = (arrow(*(getattr(plan, key) for plan in pair)) for key in ("cycle", "offset", "delay"))
        rows.append([run.junction_button(subject, *nodes[name], pin=rank), name, cycle, offset, arrow(*greens), delay])
    columns = ["Junction", "Signal", "Cycle", "Offset", "Greens", "Delay"]
    return section("signals", "Signals", table(columns, rows, _SHOWN), about=about) if rows else Html()
