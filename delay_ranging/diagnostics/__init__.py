"""Reads the residuals of tracking, and says what is wrong with odometry, radios, site or map."""
