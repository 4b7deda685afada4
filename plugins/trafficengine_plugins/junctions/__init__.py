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
        capacity_drop.CAPACITY_DROP,
        signal.SIGNAL,
        signal.GIVE_WAY,
    ]
