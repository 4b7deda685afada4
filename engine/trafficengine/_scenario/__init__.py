"""From a tidy graph to a validated scenario in which nothing is left to assume."""
