"""What a run has to say for itself: as records, and in words."""
