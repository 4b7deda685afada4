"""A controller with weights is traced into a program once. One kernel runs any such program, so none is compiled."""

import math
import traceback

import numpy as np

from trafficengine._core import symbols as op
from trafficengine._core.errors import PluginError
from trafficengine._core.jit.machine import view
from trafficengine._core.tracing import traceable
from trafficengine._network.scenario import Feedback
from trafficengine._solver.discretize.arrays import Floats
from trafficengine.plugin import Loop, Wiring


def program_of(feedback: Feedback, wiring: Wiring, every: float) -> Floats:
    """By [operation, 4]. Its registers start with the readings, the outputs, the memory, the parameters and weights."""
    shapes = {name: np.shape(weight) for name, weight in wiring.weights.items()}
    sizes = [*map(len, (wiring.reads, wiring.sets, wiring.memory, wiring.parameters)), *map(math.prod, shapes.values())]
    program = op.Program(sum(sizes))
    reading, output, memory, parameters, *flat = np.split(program.given, np.cumsum(sizes)[:-1])
    weights = {name: each.reshape(shape) for (name, shape), each in zip(shapes.items(), flat, strict=True)}
    constants, time = np.array(wiring.constants, float), program.emit(op.TIME)
    act = getattr(feedback.law.act, "py_func", feedback.law.act)
    try:
        returned = traceable(act)(Loop(reading, output, memory, parameters, constants, time, every), weights)  # type: ignore[arg-type]
        if returned is not None:
            raise TypeError("it returns a value, which nothing reads; write that to `loop.output`")
        program.store(len(reading), [*output, *memory])
    except Exception as error:
        file = getattr(getattr(act, "__code__", None), "co_filename", None)
        lines = [
            f", at `{frame.line}`" for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file
        ]
        raise PluginError(
            f"the controller {feedback.name!r} has weights, so `act(loop, weights)` is traced with NumPy. That "
            f"failed{''.join(lines[-1:])}: {error.__cause__ or error}"
        ) from error
    return np.array(program.rows, float)


def run_program(loop: Loop) -> None:
    """The `act` of all such controllers. The program is in `constants`, and the registers start at `reading`."""
    rows = view(loop.constants, 0, (len(loop.constants) // 4, 4))
    given = len(loop.reading) + len(loop.output) + len(loop.memory) + len(loop.parameters)
    registers = view(loop.reading, 0, given + len(rows))
    for k in range(len(rows)):
        code, at = int(rows[k, 0]), given + k
        if code == op.CONSTANT:
            registers[at] = rows[k, 1]
            continue
        a, b = registers[int(rows[k, 1])], registers[int(rows[k, 2])]
        if code == op.ADD:
            registers[at] = a + b
        elif code == op.MULTIPLY:
            registers[at] = a * b
        elif code == op.SUBTRACT:
            registers[at] = a - b
        elif code == op.DIVIDE:
            registers[at] = a / b
        elif code == op.POWER:
            registers[at] = a**b
        elif code == op.REMAINDER:
            registers[at] = a % b
        elif code == op.MINIMUM:
            registers[at] = b if b < a or b != b else a  # NaN is handed on, as in NumPy
        elif code == op.MAXIMUM:
            registers[at] = b if b > a or b != b else a
        elif code == op.LESS:
            registers[at] = 1.0 if a < b else 0.0
        elif code == op.WHERE:
            registers[at] = b if a != 0 else registers[int(rows[k, 3])]
        elif code == op.TANH:
            registers[at] = math.tanh(a)
        elif code == op.EXP:
            registers[at] = math.exp(a)
        elif code == op.LOG:
            registers[at] = math.log(a)
        elif code == op.SQRT:
            registers[at] = math.sqrt(a)
        elif code == op.SIN:
            registers[at] = math.sin(a)
        elif code == op.COS:
            registers[at] = math.cos(a)
        elif code == op.TIME:
            registers[at] = loop.time
        elif code == op.COPY:
            registers[at] = a
        else:
            registers[int(rows[k, 2])] = a
