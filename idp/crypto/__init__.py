"""Keys, XML security, and values that are sealed or encrypted. Libraries do the cryptography."""
