"""What all workers must agree on before they count or publish."""
