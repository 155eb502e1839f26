"""Regions of the genome: BED files, tables of genes, and GFF3."""
