"""What every service shares: the stage contract, links, the service loop and supervision."""
