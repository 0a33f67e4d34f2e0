"""Makes the weights of the gate. It is not installed."""
