"""Which way trips go: `static` routes are fixed before the run, and `en_route` choice is made during it."""
