"""The commands, grouped by what they need: a study, Prefect, or only the warehouse."""
