"""What one risk costs: prices, their bounds, calibration and risk sharing."""
