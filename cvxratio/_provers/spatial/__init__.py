"""Spatial branch and bound, over convex relaxations."""
