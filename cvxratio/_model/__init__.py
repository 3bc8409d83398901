"""A checked model, and the candidate points that the local methods and the search evaluate on it."""
