"""Tables: naming rows and columns, and turning cells into numbers."""
