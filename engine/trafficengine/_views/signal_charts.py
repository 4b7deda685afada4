signal_map = timings = None
