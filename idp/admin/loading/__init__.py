"""Brings apps in from metadata: files, the home's folder, federations and MDQ."""
