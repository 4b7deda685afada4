"""The junction rules, one to a file."""

from trafficengine.plugin import Junction, hookimpl
from trafficengine_plugins.junctions import (
    buffer,
    capacity_drop,
    diverge,
    general,
    max_flow,
    merge,
    priority,
    signal,
    stop_sign,
)


@hookimpl
def trafficengine_junctions() -> list[Junction]:
    return [
        general.GENERAL,
        merge.MERGE,
        diverge.FIFO,
        diverge.NON_FIFO,
        priority.PRIORITY,
        max_flow.MAX_FLOW,
        stop_sign.STOP_SIGN,
        buffer.BUFFER,
        signal.SIGNAL,
    ]


@hookimpl(specname="trafficengine_junctions", trylast=True)
def trafficengine_later_junctions() -> list[Junction]:
    return [capacity_drop.CAPACITY_DROP, signal.GIVE_WAY]
