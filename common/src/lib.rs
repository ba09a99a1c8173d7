//! Map layouts, header parsing and every per-packet decision.
