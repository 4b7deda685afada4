"""Who goes where and when: route guidance, optimal departures and Nash equilibria."""
