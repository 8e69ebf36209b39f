"""Helpers that know nothing of runs: checking values, reading text, optional packages and the terminal."""
