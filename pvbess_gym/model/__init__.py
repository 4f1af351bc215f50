"""The values that describe a building: site, battery, tariff, clock, scales and splits."""
