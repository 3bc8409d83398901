"""Proofs for models that fall into blocks, perhaps tied by a few rows or by one shared total."""
