"""The Parquet record, its DuckDB catalog, and what is read from them."""
