"""Studies: many runs, each saved as it ends, on local processes or on a Dask cluster."""
