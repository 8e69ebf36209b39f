"""`dowsn dashboard`."""

COMMANDS = ()
