"""Networks in other people's formats. Each reader fills in a `Draft`."""
