"""How sure an answer is: the spread over the days, the interval of a change, and the checks at a finer step."""

import numpy as np
import xarray as xr

from trafficengine._results.catalogue import BY_CELL_SPEED
from trafficengine._results.days import has_days, is_within, total_by_day
from trafficengine._results.views import words
from trafficengine._results.views.report.markup import Html, section, signed, table
from trafficengine._results.views.subject import Subject

_SHOWN_PERCENTILES = (5, 50, 95)


def days_section(subject: Subject) -> Html:
    if not has_days(result := subject.by_day):
        return Html()
    rows = [
        [
            words.labelled(words.sentence(words.spoken(name)), words.units_of(result[name])),
            float(total_by_day(result, name).mean()),
            *np.percentile(total_by_day(result, name), _SHOWN_PERCENTILES).tolist(),
        ]
        for name in result["total"].values
        if name not in BY_CELL_SPEED and not name.startswith("vehicles_")
    ]
    about = (
        f"The totals above are means over {words.counted(result.sizes['day'], 'day')}. The map, the charts and the "
        "other tables show the scenario as stated."
    )
    columns = ["Total", "Mean", *(f"{each}th percentile" for each in _SHOWN_PERCENTILES)]
    return section("days", "From day to day", table(columns, rows), about=about)


def interval_words(days: int, low: float, high: float) -> str:
    """Of the change in travel time. It follows the verdict."""
    if not high > low:
        return ""
    span = f"over {days:,} days its 95% interval is {signed(low)} to {signed(high)} hours"
    if is_within(low, high):
        return f" This change is within the noise of the days, and may be chance: {span}, which includes zero."
    return f" This change is more than chance: {span}."


def check_words(result: xr.Dataset) -> str:
    """Of an optimum, or of a comparison whose step was checked."""
    if "checked_change" in result:
        hours = float(result["checked_change"].sel(figure="total_travel_time"))
        return f" At a quarter of the time step the change is {signed(hours)} hours."
    if "checked_objective" not in result:
        return ""
    before, after = (words.number(float(result[f"checked_{each}objective"]), 4) for each in ("initial_", ""))
    after = f"{after} {words.units_of(result['objective'])}".strip()
    return f" Checked {result['checked_objective'].attrs['comment']}, the objective goes from {before} to {after}."
