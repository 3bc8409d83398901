"""What a problem shows of itself: summaries, explanations and samples for pictures."""
