"""The default settings, installed as `idp.config`."""
