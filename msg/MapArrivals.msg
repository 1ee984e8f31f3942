# The paths of one frame at one observer, on a radio map's time base. Shortest first.

string observer     # name of the receiver
float64 timing_std  # how far all lengths may be off together; infinite if its clock is unknown [m]
float64[] length    # plus a constant that all observers of the frame share [m]
float64[] std       # of each length [m]
float64[] level     # of each path against the whole CIR [Np]
