"""OpenID Connect: the provider, and every kind of logout."""
