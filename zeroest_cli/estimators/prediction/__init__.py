"""GBLUP at given variances: genetic values, their reliabilities, and their cross-validation."""
