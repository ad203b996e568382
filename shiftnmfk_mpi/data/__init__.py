"""What the stages hand to each other. Nothing here computes, and nothing here imports a stage."""
