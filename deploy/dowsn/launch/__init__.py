"""Starting a broker and its motes, following them, and leaving none behind."""
