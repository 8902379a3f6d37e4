"""From a study and its readings to a bill's tables."""
