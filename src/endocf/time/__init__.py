"""Dates and periods: how they are read and numbered, and the lags that follow them."""
