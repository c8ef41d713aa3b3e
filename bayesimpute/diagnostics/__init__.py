"""What is missing, whether the chains mixed, and the plots and report that show it."""
