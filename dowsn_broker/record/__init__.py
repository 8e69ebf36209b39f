"""A run's folder: `run.db`, `scenario.toml`, and the control file while it runs."""
