"""The WS-Federation passive requestor profile. Sections are those of version 1.2."""
