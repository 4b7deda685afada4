"""Traffic simulation on real road networks, with exact gradients."""
