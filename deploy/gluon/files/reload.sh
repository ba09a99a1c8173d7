#!/bin/sh
# gluon-reload runs this once the network is back.
! /etc/init.d/meshpace enabled || /etc/init.d/meshpace reload
