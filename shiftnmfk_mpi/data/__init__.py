"""What the stages hand to each other, and the coordinates that it is in. Nothing here imports a stage."""
