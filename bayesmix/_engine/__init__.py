"""The pass over the data: in blocks of rows, on threads, or on Dask workers."""
