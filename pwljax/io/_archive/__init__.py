"""Results in one Parquet file, and back."""
