"""The default estimator, which the output calls `spectral`: its equations, exact and by probes."""
