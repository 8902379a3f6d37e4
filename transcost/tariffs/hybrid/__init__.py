"""The hybrid method: its settings, its markets and its split of each branch's capacity."""
