"""What an analyst asks of results: how close they are to published prices, and who gains between two."""
