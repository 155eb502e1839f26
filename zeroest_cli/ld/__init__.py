"""The band of LD, the whitening that is made of it, and the passes that apply it."""
