"""Estimates a trip table from counts. docs/counts.md gives the method.

zones     where trips start and end
counts    what is to be met
loading   which part of each pair's trips passes each road and turn
prior     what the table is taken to be before any count, and how far it may be from that
fit       the most probable table under the counts, on a static loading
green     new plans for the signals that cannot pass the counts
mixed     a run that is cheap to differentiate
refine    the same fit through that run, by its adjoint
search    all these in turn
scores    the error at counts left out, and what the counts leave open
"""
