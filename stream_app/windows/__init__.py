"""Times, schedules and calendars."""
