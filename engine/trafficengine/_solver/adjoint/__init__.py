"""The discrete adjoint: the time loop run backward, carrying the objective's derivative by the state.

The method is section 4 of Goatin, Klar and Mezquita-Nieto, arXiv:2604.00670. `x_bar` is the derivative of the
objective by x.
"""
