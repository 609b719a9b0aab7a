"""The daemon's own nodes on a fake clock, with modelled links and traffic."""
