"""From files to a validated study and its readings."""
