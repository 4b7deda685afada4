"""The sections on how this engine's cost grows."""

from functools import partial
from importlib import metadata

from benchmarks.bench import DURATION, Bench, heading, remark, row
from benchmarks.process import measure

TENFOLD = (30, 96)  # grids of 3,720 and 37,248 roads


def scaling(bench: Bench) -> None:
    """Ten times the roads, and ten times the duration."""
    small, large = (bench.grid(size) for size in TENFOLD)
    job = partial(measure, "ours.end_to_end", repeats=bench.repeats)
    heading("From the file to the result, on one thread")
    base = row("3,720 roads, 2 h", job(path=small))
    wide = row("37,248 roads, 2 h", job(path=large))
    long = row("3,720 roads, 20 h", job(path=small, settings={"duration": 10 * DURATION}))
    bench.target("ten times the roads, times the time", wide["seconds"] / base["seconds"], most=12)
    bench.target("ten times the duration, times the time", long["seconds"] / base["seconds"], most=13)

    heading("Writing a frame to a file every 2 minutes")
    peaks = []
    for duration in (DURATION, 10 * DURATION):
        settings = {"duration": duration, "save_every": 120}
        figures = measure("ours.forward", path=small, repeats=0, settings=settings, to_file=True)
        peaks.append(row(f"{duration / 3600:g} h, {figures['frames']} frames", figures)["memory"])
    bench.target("ten times the duration, times the memory", peaks[1] / peaks[0], most=1.1)


def cells(bench: Bench) -> None:
    """The time per cell update, junctions included, beside a plain copy of the state."""
    print(f"\nOne thread, ns per cell and step\n  {'':<44}{'cells':>10}{'update':>10}{'copy':>12}{'ratio':>11}")
    for size, dt, duration in ((10, 5, 7200), (30, 5, 7200), (30, 0.5, 600), (96, 0.5, 100)):
        settings = {"dt": dt, "duration": duration}
        figures = measure("ours.cells", path=bench.grid(size), repeats=bench.repeats, settings=settings)
        label, update, copy = f"{size}×{size} grid at {dt:g} s", 1e9 * figures["update"], 1e9 * figures["copy"]
        print(f"  {label:<44}{figures['cells']:>10,}{update:>10.2f}{copy:>12.2f}{update / copy:>11.1f}")


def plugin(bench: Bench) -> None:
    """The example plugin's junction beside the default one, once it is installed: pip install plugins/example"""
    if not metadata.entry_points(group="trafficengine", name="example"):
        print("\nThe example plugin is not installed.")
        return
    for scale, words in ((1, "in free flow"), (8, "congested")):
        heading(f"The 10×10 grid, {words}")
        job = partial(measure, "ours.forward", path=bench.grid(10), repeats=bench.repeats, threads=1)
        ours, theirs = (
            row(rule, job(settings={"junction": rule, "demand_scale": scale})) for rule in ("general", "proportional")
        )
        remark(f"the mean trip takes {60 * ours['travel_time'] / ours['demanded']:.0f} min")
        bench.target(f"the plugin's time over the built-in's, {words}", theirs["seconds"] / ours["seconds"], most=1.5)


def city(bench: Bench) -> None:
    """An hour of the network that is named after the word `city`, with a gradient, on one thread and on two."""
    job = partial(measure, path=bench.city, repeats=min(bench.repeats, 1), settings={"duration": 3600})
    heading(f"An hour of {bench.city}")
    runs = [row(f"run, threads={threads}", job("ours.forward", threads=threads)) for threads in (1, 2)]
    gradients = [row(f"speed gradient, threads={threads}", job("ours.gradient", threads=threads)) for threads in (1, 2)]
    remark("{roads:,} roads, {cells:,} cells, a step of {dt:g} s, {demanded:,.0f} vehicles".format(**runs[0]))
    bench.agree("travel_time", *runs, tolerance=0)
    bench.agree("slope", *gradients, tolerance=0)
    bench.target("peak memory, GiB", max(figures["memory"] for figures in (*runs, *gradients)) / 1024, most=4)
    for name, (one, two) in (("run", runs), ("gradient", gradients)):
        bench.target(f"{name}, two threads over one", one["seconds"] / two["seconds"], least=1.5)
    remark(f"a gradient in forward runs: {gradients[1]['seconds'] / runs[1]['seconds']:.2f}")
