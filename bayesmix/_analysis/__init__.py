"""What can be learned from draws: labels, pairs, partitions, summaries and diagnostics."""
