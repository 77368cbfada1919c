"""Array types, and the small operations and statistics that every layer shares."""
