# Parameters of the observer node. Port, baud rate and window rule belong in the site file.
/**:
  ros__parameters:
    bandwidth: 499200000.0  # Hz; 900000000.0 on the DW1000's channels 4 and 7
