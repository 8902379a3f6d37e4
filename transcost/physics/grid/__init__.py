"""The electrical model of a study, as arrays."""
