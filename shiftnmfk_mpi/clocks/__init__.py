"""The recorders' clocks: learning them from the sounds, and checking those that are trusted."""
