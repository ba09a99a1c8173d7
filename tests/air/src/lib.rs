//! An 802.11 medium in virtual time.
