"""What `compare` prints of two runs."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

_CHANGED_ROADS = 10
_COLUMNS = ("before", "after", "change", "change_low", "change_high", "checked_change")


def changes(comparison: "xr.Dataset") -> tuple[dict[str, Any], list[Any]]:
    """The summary for JSON, and the rows of the table."""
    totals = comparison[[name for name in _COLUMNS if name in comparison]].to_pandas().to_dict("index")
    heads = ["95% interval"] * ("change_low" in comparison) + ["at a quarter of the step"] * (
        "step_error" in comparison
    )
    rows: list[Any] = [("", "before", "after", "change", *heads)]
    for (name, own), units in zip(totals.items(), comparison["figure_units"].values, strict=True):
        if own["before"] or own["after"]:
            rows.append(
                (f"{name} ({units})".removesuffix(" (1)"), round(own["before"], 6), round(own["after"], 6), *_said(own))
            )
    by_road = comparison[[name for name in ("change_delay", "change_entries") if name in comparison]].to_pandas()
    by_road = by_road.loc[by_road.abs().sort_values(list(by_road), ascending=False).index[:_CHANGED_ROADS]]
    rows += [(), ("changed most", *by_road)]
    rows += [(road, *values.round(6).tolist()) for road, values in by_road.iterrows()]
    summary = {"totals": totals, "roads": by_road.to_dict("index")}
    summary |= {name: comparison[name].item() for name in ("days", "step_error") if name in comparison}
    return summary, [(*row, *[""] * (len(rows[0]) - len(row))) for row in rows]


def _said(total: dict[str, float]) -> list[str]:
    """The change, and how sure it is, in percent of what there was before."""
    from trafficengine._results.days import is_within

    def part(name: str) -> str:
        return f"{100 * total[name] / total['before']:+.2f}%" if abs(total["before"]) > 1e-6 else ""

    cells = [part("change")]
    if "change_low" in total:
        low, high = total["change_low"], total["change_high"]
        span = f"{part('change_low')} to {part('change_high')}" if cells[0] else f"{low:+.4g} to {high:+.4g}"
        varies = high - low > 1e-6 + 1e-9 * abs(total["before"])
        cells.append(span + ": may be chance" * is_within(low, high) if varies else "")
    return cells + ([part("checked_change")] if "checked_change" in total else [])
