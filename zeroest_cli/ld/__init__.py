"""The band of LD, the weights and the whitening that are made of it, and the passes."""
