"""`NumPyroFamily`: any of NumPyro's distributions of one cell."""
