"""The catalogue on disk: Parquet parts under one manifest. docs/catalog-format.md is the specification."""
