//! Joins the radios of one node, which share its addresses and the sockets above them.

use super::{
    interface::Interface,
    session::{Letter, Session},
};

/// Hands a letter to the radio with the best claim. Their order decides nothing, as it rotates.
pub fn deliver(interfaces: &mut [Interface], letter: &Letter) {
    let sessions = interfaces
        .iter_mut()
        .filter_map(|each| each.session.as_mut());
    let claims = sessions.filter_map(|session| Some((session.claim(letter)?, session)));
    if let Some((_, session)) = claims.max_by_key(|(claim, session)| (*claim, session.link.index)) {
        session.take(letter);
    }
}

/// Tells each radio whom the others in its batman-adv ask for the gateway.
pub fn share_routers(interfaces: &mut [Interface]) {
    let way = |session: &Session| {
        let lookout = &session.lookout;
        Some((
            lookout.stack.batman?,
            session.link.index,
            lookout.bearings.router?,
        ))
    };
    let sessions = interfaces.iter().filter_map(|each| each.session.as_ref());
    let ways: Vec<_> = sessions.filter_map(way).collect();
    for session in interfaces
        .iter_mut()
        .filter_map(|each| each.session.as_mut())
    {
        let (own, lookout) = (session.link.index, &mut session.lookout);
        let others = ways
            .iter()
            .filter(|(batman, radio, _)| Some(*batman) == lookout.stack.batman && *radio != own);
        lookout.router_by_other_radio = others.map(|(.., router)| *router).min();
    }
}

/// Whether the daemon listens on `device`, for any radio.
pub fn hears(interfaces: &[Interface], device: u32) -> bool {
    let mut sessions = interfaces.iter().filter_map(|each| each.session.as_ref());
    sessions.any(|session| session.socket.listens_on(device))
}
