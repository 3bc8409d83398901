"""Exact rewrites of a tape that breaks the rule as it was typed.

They work on numbers and proved signs, one scalar at a time, so they see a structure however it was arranged.
"""
