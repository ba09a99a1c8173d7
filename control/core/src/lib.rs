//! The controllers and the control protocol, without I/O.
