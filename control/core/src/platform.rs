//! What a node can see and do: the datapath's maps, its radio's peers and its routes.

mod maps;
mod memory;
mod station;
mod view;

pub(crate) use self::view::{SHORTEST_NODE_PREFIX, longest_match, station};
pub use self::{
    maps::{HopPlatform, LinkPlatform, Platform, WgpdPlatform},
    memory::MemoryPlatform,
    station::{Generation, Station, Survey},
    view::{Batman, Originator, Route, View},
};
