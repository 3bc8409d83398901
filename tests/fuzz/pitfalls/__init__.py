"""Seeded models of the kinds that invite a false claim, each with candidate points that NumPy judges.

case          a model as text, and its candidates
endless       kinks on the wrong side, and like terms that cancel, on ranges with no end
denominators  nested, squared and concave denominators of either sign
integers      Cobb-Douglas production, and points on the very edge of a domain
twins         blocks that are alike, or nearly so
verdict       solve and judge; the command is python -m tests.fuzz.pitfalls --first 0 --count 1000 --jobs 2
"""
