"""From delays and their errors to positions, speeds and how sure they are."""
