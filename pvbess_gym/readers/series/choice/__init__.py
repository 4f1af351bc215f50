"""Which of a file's channels make the series: by the user's word, their names, or their values."""
