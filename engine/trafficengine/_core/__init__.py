"""What every other package uses: errors, units, safe writing, and the compiler. Nothing here knows traffic."""
