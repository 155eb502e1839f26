"""The default estimator and REML with more components: factors, an interaction and dominance."""
