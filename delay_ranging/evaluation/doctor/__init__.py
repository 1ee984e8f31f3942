"""A check of a site's observers and transmitters, from a recording."""

__all__: list[str] = []
