"""What the planners share: the past, forecasts, peaks and linear programs."""
