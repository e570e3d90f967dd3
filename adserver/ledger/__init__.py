"""What was sold: one way to record it, with its caps, sums, events and billing."""
