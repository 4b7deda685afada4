"""Days that differ: their random draws, their events, and objectives over many of them."""
