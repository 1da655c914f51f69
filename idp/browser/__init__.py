"""The user's browser, as the routes of every protocol and our own pages deal with it."""
