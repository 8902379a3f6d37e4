"""Transmission cost allocation."""
