"""What one more MW at a bus does to the flows and the losses."""
