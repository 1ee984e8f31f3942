"""From a floor plan to the radios to mount, the route to survey and the error to expect."""
