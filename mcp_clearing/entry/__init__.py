"""From a case and options to an audited result."""
