"""The specification test: does the outcome depend on the regressors as the model rules out?

The model fixes the whole regression of y on them, so no further term may explain its residuals.
This test is ours. `terms.py` chooses the added terms, `statistic.py` tests them, and `stein.py`
does so for the additive method. `diagnostics/specification.py` decides when the result calls for a
warning.
"""
