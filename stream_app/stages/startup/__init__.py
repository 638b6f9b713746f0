"""What a worker does before it counts, over any log: deploying a file, resuming, and removing."""
