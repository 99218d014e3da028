"""What `AirComp` needs for a user's own loop: its inputs, their structure, and its warnings."""
