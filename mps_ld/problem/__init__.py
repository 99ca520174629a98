"""One model at one point (s, h), with the options of a solve: what every algorithm is given."""
