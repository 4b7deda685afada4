"""What the sections share: their settings, their grids, and the way they print."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import networkx as nx

from benchmarks.process import Figures
from make_grid import grid

DURATION = 7200.0  # s, of every grid


@dataclass
class Bench:
    folder: Path  # for scratch files
    repeats: int
    size: int  # of the grid on which the peers are compared
    city: Path | None
    networks: list[Path]  # with trips
    towns: list[Path]  # SUMO scenarios
    baseline: Path | None  # a checkout of an earlier commit
    missed: list[str] = field(default_factory=list)
    disagreements: list[str] = field(default_factory=list)

    def grid(self, size: int, mode: str = "split") -> Path:
        path = self.folder / f"{mode}{size}.graphml"
        if not path.exists():
            nx.write_graphml(grid(size, mode), path, named_key_ids=True)
        return path

    def target(self, words: str, value: float, *, least: float = -math.inf, most: float = math.inf) -> None:
        met = least <= value <= most
        bound = f"at least {least:.3g}" if math.isfinite(least) else f"at most {most:.3g}"
        line = f"{words}: {value:.2f} ({bound})"
        print(f"  {'met' if met else 'MISSED':<9}{line}")
        if not met:
            self.missed.append(line)

    def agree(self, key: str, ours: Figures, theirs: Figures, tolerance: float) -> None:
        """A time means nothing unless both sides solved the same problem."""
        difference = abs(theirs[key] / ours[key] - 1)
        line = f"{key.replace('_', ' ')}: {ours[key]:,.2f} and {theirs[key]:,.2f}, {difference:.3%} apart"
        print(f"  {'agree' if difference <= tolerance else 'DIFFER':<9}{line} (at most {tolerance:.1%})")
        if not difference <= tolerance:
            self.disagreements.append(line)


def heading(text: str) -> None:
    print(f"\n{text}\n  {'':<44}{'time, s':>10}{'set-up':>10}{'first call':>12}{'peak, MiB':>11}")


def row(label: str, figures: Figures, time: str = "seconds") -> Figures:
    """Print one job's figures, and pass them on."""
    setup, first = (f"{figures[key]:.2f}" if key in figures else "" for key in ("setup", "first"))
    print(f"  {label:<44}{figures[time]:>10.3f}{setup:>10}{first:>12}{figures['memory']:>11,.0f}")
    return figures


def remark(text: str) -> None:
    print(f"  {'':<9}{text}")


def fastest(*runs: Figures, time: str = "seconds") -> Figures:
    return min(runs, key=lambda figures: figures[time])


def in_turns(jobs: Mapping[str, Callable[[], Figures]], rounds: int, time: str = "seconds") -> list[Figures]:
    """Print and give each job's best round. As they take turns, a slow minute of the machine's hits them all."""
    results = zip(*([job() for job in jobs.values()] for _ in range(rounds)), strict=True)
    return [row(label, fastest(*runs, time=time), time) for label, runs in zip(jobs, results, strict=True)]
