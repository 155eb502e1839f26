"""The genomic relationship matrix K as a product, and the passes that stream it."""
