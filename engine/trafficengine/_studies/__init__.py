"""What users ask of a model: gradients, optima, fronts, assignments and sweeps. Nothing here knows xarray."""
