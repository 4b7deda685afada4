"""From the graph that a result holds to the run that it was: its routes, its layout and its first state."""
