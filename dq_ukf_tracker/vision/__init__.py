"""Camera models, marker families, detection, corner measurement and PnP."""
