"""k-means, for its own sake and for the other algorithms' starts."""
