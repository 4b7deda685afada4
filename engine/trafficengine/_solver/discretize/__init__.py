"""From a scenario to the flat arrays that the time loop runs on. Lengths are in km and times in h."""
