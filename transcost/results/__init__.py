"""What a billed month consists of."""
