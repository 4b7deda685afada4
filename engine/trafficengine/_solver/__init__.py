"""The scheme and its adjoint: `discretize` makes the arrays, `forward` runs them, `adjoint` goes back."""
