"""AC and DC load flow, batched over hours."""
