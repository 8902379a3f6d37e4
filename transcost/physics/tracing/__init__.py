"""Flow tracing by proportional sharing."""
