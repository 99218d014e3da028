"""What the radios choose: from gain estimates to who speaks, and how loudly."""
