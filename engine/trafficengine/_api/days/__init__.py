"""How sure an answer is: runs over days, and checks at a finer step."""
