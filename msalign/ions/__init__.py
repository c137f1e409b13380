"""From raw scans to ions: centroids, traces, elution peaks and binned maps."""
