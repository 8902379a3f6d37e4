"""Meter data formats that are not tables. Each yields the same `Reading`s."""
