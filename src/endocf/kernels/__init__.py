"""The compiled loops. Arrays in, arrays out; a matrix holds one variable per row."""
