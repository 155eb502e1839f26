"""The few large loci of a trait, which the weighted estimator takes out first."""
