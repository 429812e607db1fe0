"""The ingest job: find files, analyse the new ones on Dask, commit as results arrive."""
