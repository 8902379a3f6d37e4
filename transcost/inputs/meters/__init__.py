"""Meter files, turned into one validated value per hour and series."""
