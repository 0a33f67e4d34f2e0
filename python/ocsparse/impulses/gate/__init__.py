"""The gate: a small trained network that says where a stream is struck, and how hard."""
