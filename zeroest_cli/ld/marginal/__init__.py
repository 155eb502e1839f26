"""A panel's squared correlations, to which a GWAS's marginal statistics respond."""
