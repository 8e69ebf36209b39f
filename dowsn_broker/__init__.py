"""The air between the motes. Internal: programs use the `dowsn` package."""
