"""The CAS protocol, versions 1 to 3. Sections are those of its 3.0 specification."""
