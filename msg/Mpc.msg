# One multipath component.

float64 delay      # after the array's first_tap_time, on the observer's clock [s]
float32 delay_std  # standard deviation of delay [s]
float32 amplitude  # positive [arbitrary units]
int32 identity -1  # equal values at one observer mark the same physical path; -1 if unknown
