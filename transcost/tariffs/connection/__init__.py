"""The connection charge: what each connection costs, and collecting that once a year."""
