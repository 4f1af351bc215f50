"""Users' text and agents' prints, kept from harming what is shown."""
