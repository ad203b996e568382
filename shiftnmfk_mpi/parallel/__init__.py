"""The only part that knows MPI. Nothing here starts it on import."""
