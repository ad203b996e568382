"""What whole jobs do with their recordings: reach them, revise a run by them, and cut each source's own sound."""
