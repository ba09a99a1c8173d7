//! What a policy asks of the daemon and of the agent.

/// What a monitor interface is to receive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Monitor {
    /// There is none.
    #[default]
    Off,
    /// The status of this node's own frames. It may be stopped while it times none.
    WhileSending,
    /// The same, without a pause.
    OwnFrames,
    /// Other radios' frames too.
    AllFrames,
}

/// The hooks and services that a policy needs, beyond pacing and counting.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Needs {
    /// The monitor interface.
    pub monitor: Monitor,
    /// The programs that estimate each next hop's backlog from what the monitor hears.
    pub overhearing: bool,
    /// The program that admits packets and queues them by destination.
    pub destination_queues: bool,
    /// It also runs on a wire, and reads the speed that the driver reports.
    pub wire_speed: bool,
    /// It widens an access point's contention window. These are the usual CWmin, CWmax and AIFS.
    pub contention_window: Option<(u16, u16, u8)>,
    /// Every node's addresses and role are spread over the whole mesh.
    pub census: bool,
    /// A gateway can leave its work to the one that holds the coordinator address.
    pub shared_coordinator: bool,
}

impl Needs {
    /// Only a monitor.
    pub(crate) fn monitor(monitor: Monitor) -> Self {
        Self {
            monitor,
            ..Self::default()
        }
    }

    /// Adds overhearing, if the operator allows it.
    pub(crate) fn overhearing(mut self, allowed: bool) -> Self {
        if allowed {
            (self.monitor, self.overhearing) = (Monitor::AllFrames, true);
        }
        self
    }
}
