"""Where tasks run, and within what memory: inline, on Dask's threads or on a cluster."""
