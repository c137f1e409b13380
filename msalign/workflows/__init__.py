"""The steps of each analysis, written once for the command line and the guides."""
