"""Checks: each takes values, and returns figures and warnings with their remedies."""
