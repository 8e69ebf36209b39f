"""Where the motes stand and how they hear each other: generated, or read from the files that users have."""
