"""The Faust apps: a role around each stage, and what they share."""
