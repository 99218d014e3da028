"""From the path of a user's file to its text, its arrays or a DataFrame."""
