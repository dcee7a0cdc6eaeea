"""The families: what a user declares, and the distribution behind each declaration."""
