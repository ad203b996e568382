"""From stored restarts to a count of sources, their factors and the errors of their delays."""
