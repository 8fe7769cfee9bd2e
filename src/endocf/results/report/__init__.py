"""The report of a fit: its content, and its files for the web and for Word."""
