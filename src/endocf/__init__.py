"""Endogeneity correction without instruments."""
