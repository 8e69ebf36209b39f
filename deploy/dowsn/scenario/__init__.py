"""What a run is to be: its settings, their file, and the plan that the broker gets from them."""
