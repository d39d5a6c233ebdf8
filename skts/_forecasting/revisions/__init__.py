"""What revises the members' forecast: a `direct` regression for each step, and `events`."""
