"""An LDAP directory, or Active Directory. Only `client` and what it uses load the LDAP library."""
