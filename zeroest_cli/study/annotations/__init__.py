"""The categories and continuous annotations of the analysed variants."""
