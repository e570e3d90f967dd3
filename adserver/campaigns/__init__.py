"""What people manage: contracts and their creatives, kept as documents in the store."""
