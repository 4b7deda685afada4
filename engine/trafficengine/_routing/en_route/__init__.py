"""Drivers who react to queues, closures and tolls. `_solver/discretize/drivers.py` makes a feedback law of them.

    detours   before the run: the roads that each destination's drivers may ever take
    tables    what the kernels read and remember
    prices    the state → what each road costs
    choice    those costs → the shares at every fork
    origins   the shares → the flow into each first road
    drivers   when to do which

Each kernel has its transpose beside it.
"""
