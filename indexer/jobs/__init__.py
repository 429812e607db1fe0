"""Running tasks in child processes that can be lost, with or without Dask."""
