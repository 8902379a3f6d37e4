"""The reliability method, and its tables of outages."""
