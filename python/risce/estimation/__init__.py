"""Channel estimators, their compiled kernels, bounds and identifiability."""
