"""npCF's first stages. Each estimates the normal score of z given the covariates."""
