"""The console's forms: what was typed, what it means, and what is wrong with it."""
