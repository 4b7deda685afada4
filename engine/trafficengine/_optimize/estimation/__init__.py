"""Estimates a trip table from counts. docs/counts.md gives the method.

zones     where trips start and end
loading   which part of each pair's trips passes each road and turn
prior     what the table is taken to be before any count, and how far it may be from that
fit       the most probable table under the counts, on a static loading
scores    the error at counts left out, and what the counts leave open
refine    the same fit through the simulation, by its adjoint
    green     new plans for the signals that cannot pass the counts
    search    those three in turn
    scores    the error at counts left out, and what the counts leave open
"""
