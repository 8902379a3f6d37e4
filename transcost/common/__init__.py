"""What every room uses: problems, data issues, periods, limits, arrays and table schemas."""
