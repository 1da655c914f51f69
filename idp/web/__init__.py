"""The user's browser, and every page that belongs to no protocol."""
