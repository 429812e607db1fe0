"""Running tasks on Dask, each in a child process that can be lost."""
