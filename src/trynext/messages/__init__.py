"""What trynext tells its users: errors, warnings, and the look of numbers and tables."""
