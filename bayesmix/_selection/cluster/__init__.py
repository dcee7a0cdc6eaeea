"""`cluster`: from a table as it comes, to a model and its posterior."""
