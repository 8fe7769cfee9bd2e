"""npCF's ways to estimate the same thing: the latent score of z, given the controls."""
