"""`dq-ukf paper`: the paper's numerical example."""
