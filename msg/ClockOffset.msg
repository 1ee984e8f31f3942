# One observer's free-running clock against that of a reference observer.

string observer                # name of the receiver
string reference               # name of the observer that it is compared with
builtin_interfaces/Time stamp  # host time at which the estimate holds
float64 offset                 # observer's clock minus the reference's, within half a wrap; it holds
                               # a constant: their difference in flight time from one beacon [s]
float64 offset_std             # its standard deviation, without that constant [s]
float64 rate                   # how fast the offset grows [s/s]
float64 rate_std               # its standard deviation [s/s]
