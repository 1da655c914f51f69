"""Pages and their static files, installed as `idp.templates`."""
