"""`log=` and `zeros=`, laid over a Gaussian or Student block."""
