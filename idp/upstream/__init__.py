"""Signing in through another identity provider, which then takes part in the logout."""
