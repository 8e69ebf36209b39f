"""Runs on disk: their folders, their tables, and exports."""
