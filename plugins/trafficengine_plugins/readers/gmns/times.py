"""The times of day at which the rows of GMNS's tables hold."""

from typing import Any

from trafficengine.plugin import InputError
from trafficengine_plugins.readers import clock
from trafficengine_plugins.readers.clock import DAY, Period
from trafficengine_plugins.readers.gmns.tables import Folder, Row


class Calendar:
    def __init__(self, folder: Folder) -> None:
        self.day = clock.day_of(folder.source)
        self.sets = {row["timeday_id"]: row for row in folder.rows("time_set_definitions")}

    def period(self, row: Row) -> Period | None:
        """None if the row does not hold on the day. One with no times holds throughout."""
        if "time_day" not in row and "timeday_id" not in row:
            return 0.0, DAY
        try:
            return clock.time_of_day(row.get("time_day") or self._spelt_out(row["timeday_id"]), self.day)
        except InputError as error:
            raise InputError(f"{row['place']}: {error}") from None

    def _spelt_out(self, name: str) -> str:
        if not (times := self.sets.get(name)):
            raise InputError(f"time_set_definitions.csv has no timeday_id {name[:40]!r}; add it, or give time_day")
        days = ("1" if times.get(day, "").lower() in ("1", "1.0", "true", "yes") else "0" for day in clock.WEEK)
        return f"{''.join(days)}_{times['start_time']}_{times['end_time']}"


def schedule(usual: Any, changes: list[tuple[Period, Any]]) -> Any:
    """A later row beats an earlier one. What lasts past midnight holds in the early hours too."""
    spans = [(start - shift, end - shift, value) for (start, end), value in changes for shift in (DAY, 0)]
    times = sorted({0.0, *(time for *ends, _ in spans for time in ends if time > 0 and time != DAY)})
    steps: list[list[Any]] = []
    for time in times:
        value = next((value for start, end, value in reversed(spans) if start <= time < end), usual)
        if not steps or value != steps[-1][1]:
            steps.append([time, value])
    return steps if len(steps) > 1 else steps[0][1]
