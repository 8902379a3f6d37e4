"""Prefect flows, their schedules, and the command line that starts them."""
