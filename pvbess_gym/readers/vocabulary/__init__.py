"""What every stage speaks of: channels, options, and the spellings of dates, numbers and units."""
