"""The experiments of Håkansson et al. (NeurIPS 2020), and a check of what the paper's text says about them."""
