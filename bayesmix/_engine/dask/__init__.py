"""The same pass over a table that lives on Dask."""
