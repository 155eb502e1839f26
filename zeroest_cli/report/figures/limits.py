"""How much a figure holds. The memory budget reads this before Matplotlib is loaded."""

MOST_PANELS = 12
# More dots than this are embedded as an image, which keeps a file small enough to edit.
MOST_VECTOR_DOTS = 1500
