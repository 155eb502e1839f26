"""The reference panel, and whose samples show the LD."""
