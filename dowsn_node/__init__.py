"""A mote. Internal: programs use the `dowsn` package."""
