"""Evidence on a policy: replay, estimates from logs, comparison, certificates and data checks."""
