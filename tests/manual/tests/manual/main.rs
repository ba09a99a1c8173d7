//! The manual against the product.

mod links;
mod reading;
mod reference;
mod tutorials;
