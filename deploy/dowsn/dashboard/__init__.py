"""The dashboard: a page in `static/`, and a process of its own that serves it from a run's record.

It reads the record and sends commands as `dowsn status` and `dowsn move` do, so the broker knows nothing
of it. Its HTTP routes are private to the page, and may change in any release.
"""
