"""The state of one call of `solve`: its options, its best point and bound, and its history."""
