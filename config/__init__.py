"""The default settings, installed as `idp.defaults`."""
