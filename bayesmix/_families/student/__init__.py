"""Student's t: a Gaussian whose rows each have a precision u ~ Gamma(df / 2, df / 2)."""
