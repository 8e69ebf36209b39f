"""A user's own objective and algorithm. Their code comes from the launcher, never from the broker."""
