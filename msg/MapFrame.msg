# One frame of a mobile, ready to be laid against a radio map.

std_msgs/Header header  # stamp: that of the frame, as in its ranges; frame_id: unused
string transmitter      # name of the sender
uint32 ranges_in_frame  # how many ranges were made of the same frame [count]
MapArrivals[] arrivals  # in any order
