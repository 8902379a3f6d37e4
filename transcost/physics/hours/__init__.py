"""A month cut into chunks of hours: their injections, and the sums that come back."""
