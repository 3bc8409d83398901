"""The model as numbers: rows, layers, cones, intervals and conic programs. Nothing here guesses."""
