"""The answer of any other result, such as a gradient, an optimum, a front or a sweep."""

from trafficengine._results.catalogue import is_headline
from trafficengine._results.views import words
from trafficengine._results.views.report import run
from trafficengine._results.views.report.closures import closures_section
from trafficengine._results.views.report.days import check_words, days_section
from trafficengine._results.views.report.figures import cards, figures, meaning, paired, trend
from trafficengine._results.views.report.markup import Answer, verdict
from trafficengine._results.views.subject import Subject
from trafficengine._results.views.traffic import has_run

_QUESTIONS = {
    "gradient": "What matters most?",
    "optimize": "The best controls that were found",
    "control": "Control as the day unfolds",
    "pareto": "The best compromises",
    "sweep": "A sweep of cases",
    "equilibrium": "Drivers at equilibrium",
    "departures": "When do drivers leave?",
}
_CHARTS = (
    "sweep", "front", "front-controls", "departures", "costs", "gradient-over-time", "controls-over-time",
    "convergence", *run.CHARTS,
)  # fmt: skip


def answer(subject: Subject) -> Answer:
    result, kind = subject.result, subject.result.attrs["kind"]
    opening = [cards(figures(subject))]
    if "initial_objective" in result and is_headline(objective := result["objective"]):
        values = float(result["initial_objective"]), float(objective)
        text = trend(words.sentence(meaning(objective)), *values, words.units_of(objective))
        opening.insert(0, verdict(text + check_words(result)))
    return Answer(
        _QUESTIONS.get(kind, words.sentence(kind)),
        opening,
        tables=[days_section(subject), closures_section(subject), run.bottlenecks_section(subject)]
        if has_run(result)
        else [],
        charts=_CHARTS,
        layer=next((name for name in subject.layers if name.startswith("gradient_")), ""),
    )


def pair(before: Subject, after: Subject) -> Answer:
    """Two results of which one holds no run, so that there is only their figures to compare."""
    return Answer("Before and after", [cards(paired(before, after))], charts=_CHARTS)
