"""What is kept on disk, and how it survives a kill."""
