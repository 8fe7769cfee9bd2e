"""The compiled loops. Arrays in, arrays out.

A matrix holds one variable per row. A batch of draws adds a first axis, and the loops visit the
cells tile by tile, so that all draws of a batch share one reading of the design from memory.
"""
