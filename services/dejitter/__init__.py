"""From arrival times to the times at which samples were taken."""
