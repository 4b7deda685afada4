"""The engineer's tables. A result holds too little for them, so `survey.py` runs its scenario again and counts."""
