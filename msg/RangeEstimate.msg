# The distance between transmitters a and b at one frame of b.

uint8 STATUS_OK=0
uint8 STATUS_FAR=1                   # not close; no more is known
uint8 STATUS_AMBIGUOUS=2             # too few observers or paths: the interval is wide
uint8 STATUS_UNSYNCHRONISED=3        # an observer's clock is unknown
uint8 STATUS_TOO_FEW_PATHS=100       # from 100 up there is no distance, and lengths are NaN
uint8 STATUS_NO_COMMON_OBSERVER=101  # no observer has heard both nodes recently enough

std_msgs/Header header         # stamp: host time at which b's frame was received;
                               # frame_id: radio_map if a map gave the distance, else empty
string a                       # name of the reference, a beacon if there is one
string b                       # name of the other transmitter
uint8 status                   # one of STATUS_*
float64 reference_age          # how much older a's frame is than b's [s]
uint32 ranges_in_frame         # how many ranges this frame of b gave, 0 if unknown [count]

float64 distance               # [m]
float64 lower                  # start of the central 90 % interval [m]
float64 upper                  # end of that interval [m]
float64 distance_std           # standard deviation [m]

uint8 clock                    # the mode that the estimate could rely on, one of Cir.CLOCK_*
float64 clock_offset           # excess of b's delays over a's, NaN if observers share none [s]
float64 clock_offset_std       # its standard deviation [s]

uint32 paths_used              # paths matched between a and b, over all observers [count]
uint32 observers_used          # [count]

float32[] likelihood_distance  # rising, not evenly spaced; empty if there is no distance [m]
float32[] log_likelihood       # natural log at each of them, free of any prior, at most 0;
                               # linear between them and constant beyond [no unit]
