"""A GWAS as it is analysed: z-scores on the variants of a panel."""
