"""The arguments of `fit`: their checks, and the forms in which the later steps take them."""
