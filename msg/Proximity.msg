# Whether transmitters a and b are within a radius of each other.

uint8 EVENT_NONE=0
uint8 EVENT_ENTER=1  # they have just come within the radius
uint8 EVENT_LEAVE=2  # they have just parted, or their ranges have stopped

std_msgs/Header header  # stamp: host time at which b's frame was received; frame_id: unused
string a                # name of the reference, a beacon if there is one
string b                # name of the other transmitter
float64 radius          # [m]
float64 probability     # of being within the radius, 0 to 1 [no unit]
bool inside             # true from an EVENT_ENTER until the next EVENT_LEAVE
uint8 event             # one of EVENT_*
