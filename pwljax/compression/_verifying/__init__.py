"""The true error of a fit, from the sample itself. It shares no formula with the certificate."""
