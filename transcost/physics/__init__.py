"""From readings to flows, use of the grid, outage peaks and market results."""
