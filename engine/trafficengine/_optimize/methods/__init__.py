"""Local searches for a minimum, and many of them side by side."""
