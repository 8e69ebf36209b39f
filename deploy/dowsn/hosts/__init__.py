"""Other machines: their list, their addresses and keys, and the ways to start motes on them."""
