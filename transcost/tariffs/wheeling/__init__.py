"""Transactions: the flows that they add, what they pay for them, and quotes for new ones."""
