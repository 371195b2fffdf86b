"""Where regions run: in this process or as Ray actors."""
