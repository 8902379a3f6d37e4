"""N-1: the flows with each route out, in every hour."""
