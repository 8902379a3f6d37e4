"""The one place that decodes text, CSV, workbooks, Parquet, numbers and dates."""
