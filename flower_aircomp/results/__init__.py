"""What run folders hold, as tables, figures and a report. None of a user's files is run."""
