"""Who may use the server: users, API keys, sessions, and the log of what they changed."""
