"""A mixture: its declaration, its weights, and binding it to a table."""
