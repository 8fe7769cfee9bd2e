"""A page on one fit, for a co-author."""
