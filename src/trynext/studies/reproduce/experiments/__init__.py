"""One module for each experiment. Each offers `tasks`, `tables` and `figure`, as `design.Experiment` describes."""
