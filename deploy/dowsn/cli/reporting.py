"""`dowsn report`."""

COMMANDS = ()
