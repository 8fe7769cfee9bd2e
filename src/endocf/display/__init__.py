"""Tables as text, HTML and LaTeX, and the look of figures."""
