"""Peak detection, clustering across samples, and LC-MS feature tables."""
