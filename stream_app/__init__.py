"""The korsketch service and command line. Only the `korsketch` command is public, not these modules."""
