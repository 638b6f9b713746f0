"""What is published to estimates."""
