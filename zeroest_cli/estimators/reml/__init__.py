"""One-component REML: the cross-check under the table, and the estimator of --ld none."""
