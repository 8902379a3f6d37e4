"""A study: its settings and tables, read and validated."""
