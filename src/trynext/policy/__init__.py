"""SearchPolicy, its results and its file format. Integers become names again here."""
