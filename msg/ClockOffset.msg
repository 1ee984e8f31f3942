# One observer's free-running clock against that of a reference observer.

string observer     # name of the receiver
string reference    # name of the observer that it is compared with
float64 offset      # observer's clock minus the reference's at the array's stamp, up to the
                    # constant that their unknown distances to the transmitters add [s]
float64 offset_std  # its standard deviation, without that constant [s]
float64 rate        # how fast the offset grows [s/s]
float64 rate_std    # its standard deviation [s/s]
