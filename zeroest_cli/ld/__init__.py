"""The band of LD, and the weights and the whitening that are made of it."""
