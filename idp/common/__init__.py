"""What every layer needs: the clock, errors, text, addresses, outbound HTTP and the audit log."""
