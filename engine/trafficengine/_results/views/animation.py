"""A map that plays through a run."""

from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.figure import Figure

from trafficengine._core.writing import PathLike, replacing
from trafficengine._results.views.maps import ShowFrame
from trafficengine._results.views.traffic import Traffic

_MOST_FRAMES = 81
_FRAMES_A_SECOND = 8
_DPI = 90


def animate(figure: Figure, show: ShowFrame, traffic: Traffic) -> FuncAnimation:
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # so that nothing jumps from frame to frame
    frames = traffic.some_frames(_MOST_FRAMES).tolist()
    return FuncAnimation(figure, show, frames, interval=1000 / _FRAMES_A_SECOND)


def save_gif(animation: FuncAnimation, output: PathLike) -> None:
    with replacing(output) as partial:
        animation.save(partial, PillowWriter(_FRAMES_A_SECOND), dpi=_DPI)
