"""What the paper's text says about each experiment, checked against that experiment's tables."""
