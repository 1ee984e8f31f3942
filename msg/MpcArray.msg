# The multipath components of one frame at one observer.

uint8 CLOCK_PER_OBSERVER=0   # first_tap_time means nothing
uint8 CLOCK_FREE_RUNNING=1   # it is the observer's own clock, with offset, drift and wrap
uint8 CLOCK_SHARED_OFFSET=2  # it is the delay since emission, plus an offset all observers share
uint8 CLOCK_SYNCHRONOUS=3    # it is the delay since emission, up to a constant per observer

std_msgs/Header header     # stamp: host time of reception, good to a few ms; frame_id: unused
string observer            # name of the receiver
string transmitter         # name of the sender
uint64 sequence            # the transmitter's frame counter [frames]
uint64 sequence_wrap       # where sequence wraps, 0 if it does not [frames]
bool observer_moves        # true if the observer is itself mobile

uint8 clock                # one of CLOCK_*
float64 first_tap_time     # time of tap 0 on the observer's clock [s]
float64 clock_wrap         # where first_tap_time wraps, 0 if it does not [s]
uint32 clock_epoch         # changes whenever the observer's clock may have restarted [count]

float64 bandwidth          # inverse pulse width, one-sided for a real signal [Hz]
float64 propagation_speed 299792458.0  # [m/s]

float64 window             # paths were sought up to this delay, 0 if unknown [s]
float64 noise_amplitude    # RMS receiver noise, 0 if unknown [units of amplitude]
uint32 frames_averaged 1   # more than 1 means that the channel has not changed [frames]
Mpc[] paths                # in any order
