"""Relying on another identity provider, as both `idp.sp` and our upstream sign-in do."""
