"""Score the members, weigh them, and blend their curves into one."""
