"""Which variants are analysed, where they lie, and how a panel's line up with them."""
