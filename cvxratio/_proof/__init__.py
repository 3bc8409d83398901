"""Proofs of global optimality: Dinkelbach's argument, and branch and bound."""
