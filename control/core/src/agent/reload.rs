//! Changes of settings that need no fresh start.

use super::Agent;
use crate::{Keys, Settings};

impl Agent {
    /// Takes new keys, node rules and a queue target, and keeps all that it has learned.
    /// If anything else differs it changes nothing and returns false.
    pub fn adopt(&mut self, settings: &Settings, keys: Option<&Keys>) -> bool {
        let adopted = Settings {
            nodes: settings.nodes.clone(),
            key_file: settings.key_file.clone(),
            queue_target_ms: settings.queue_target_ms,
            gateway: settings.gateway,
            ..self.settings.clone()
        };
        let same_role = settings.fixed_role() == self.bearings.fixed_role;
        if adopted != *settings || !same_role || self.channel.is_some() != keys.is_some() {
            return false;
        }
        if let (Some(channel), Some(keys)) = (&mut self.channel, keys) {
            channel.keys = keys.clone();
        }
        self.settings = Settings {
            gateway: self.settings.gateway,
            ..adopted
        };
        self.next_housekeeping = 0;
        true
    }
}
