"""From what the user typed to a numeric tape of affine rows, convex atoms and ratios."""
