"""The stop rule and the planners. Arrays only."""
