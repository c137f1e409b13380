"""From what each channel holds to the ratios that compare the conditions."""
