"""The protocol: a policy as a guideline's table, and as a page to pin up."""
