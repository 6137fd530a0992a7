"""Two samplers of the same law, neither with a time step or a table from the analytic side."""
