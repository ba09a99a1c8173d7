//! Qdiscs and TC filters.

use std::io;

use anyhow::Result;
use futures_util::TryStreamExt;
use netlink_packet_core::{DefaultNla, NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE};
use netlink_packet_route::{
    RouteNetlinkMessage,
    tc::{TcAttribute, TcHandle, TcMessage, TcOption},
};

use super::link::Netlink;

/// "mp": tells our `fq` from anyone else's, also after a crash.
const OUR_HANDLE: TcHandle = TcHandle {
    major: 0x6d70,
    minor: 0,
};
const CLSACT_HANDLE: TcHandle = TcHandle {
    major: 0xffff,
    minor: 0,
};
const TCA_FQ_FLOW_PLIMIT: u16 = 2;
/// The default of 100 would drop before the AQM does, from about 10 Mbit/s up.
const FQ_FLOW_PACKETS: u32 = 4000;
const TCA_FQ_TIMER_SLACK: u16 = 13;
/// Packets that are due within this time share a timer. A frame takes longer than that on the air.
const FQ_SLACK_NS: u32 = 100_000;

/// A place for TC filters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hook {
    Ingress,
    Egress,
}

impl Hook {
    pub const ALL: [Self; 2] = [Self::Ingress, Self::Egress];

    fn parent(self) -> TcHandle {
        TcHandle {
            major: 0xffff,
            minor: if self == Self::Ingress {
                TcHandle::MIN_INGRESS
            } else {
                TcHandle::MIN_EGRESS
            },
        }
    }
}

/// A TC filter.
pub struct Filter {
    hook: Hook,
    kind: String,
    /// The EtherType that it looks at.
    protocol: u16,
    pub priority: u16,
    pub handle: u32,
}

impl Filter {
    /// Whether it runs a BPF program on every protocol.
    pub fn is_like_ours(&self) -> bool {
        self.kind == "bpf" && i32::from(self.protocol) == nix::libc::ETH_P_ALL
    }
}

/// Who put a root qdisc there.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Qdisc {
    /// The kernel. It comes back when ours is deleted.
    Default,
    Ours,
    /// Someone else, and this is its kind.
    Foreign(String),
}

fn message(
    index: u32,
    parent: TcHandle,
    handle: TcHandle,
    attributes: Vec<TcAttribute>,
) -> TcMessage {
    let mut message = TcMessage::with_index(index as i32);
    (
        message.header.parent,
        message.header.handle,
        message.attributes,
    ) = (parent, handle, attributes);
    message
}

fn kind(message: &TcMessage) -> String {
    let kind = message
        .attributes
        .iter()
        .find_map(|attribute| match attribute {
            TcAttribute::Kind(kind) => Some(kind.clone()),
            _ => None,
        });
    kind.unwrap_or_default()
}

impl Netlink {
    async fn qdisc_at(&self, index: u32, parent: TcHandle) -> Result<Option<TcMessage>> {
        let all: Vec<_> = self.0.qdisc().get().execute().try_collect().await?;
        Ok(all
            .into_iter()
            .find(|qdisc| qdisc.header.index == index as i32 && qdisc.header.parent == parent))
    }

    pub async fn root_qdisc(&self, index: u32) -> Result<Qdisc> {
        Ok(match self.qdisc_at(index, TcHandle::ROOT).await? {
            Some(root) if root.header.handle == OUR_HANDLE => Qdisc::Ours,
            Some(root) if root.header.handle != TcHandle::UNSPEC => Qdisc::Foreign(kind(&root)),
            _ => Qdisc::Default,
        })
    }

    /// The kind of the qdisc that holds the TC hooks: `clsact`, or the older `ingress`.
    pub async fn hook_qdisc(&self, index: u32) -> Result<Option<String>> {
        Ok(self
            .qdisc_at(index, TcHandle::INGRESS)
            .await?
            .as_ref()
            .map(kind))
    }

    pub async fn add_fq(&self, index: u32) -> io::Result<()> {
        let options = [
            (TCA_FQ_FLOW_PLIMIT, FQ_FLOW_PACKETS),
            (TCA_FQ_TIMER_SLACK, FQ_SLACK_NS),
        ]
        .map(|(kind, value)| TcOption::Other(DefaultNla::new(kind, value.to_ne_bytes().into())));
        let attributes = vec![
            TcAttribute::Kind("fq".into()),
            TcAttribute::Options(options.into()),
        ];
        let fq = message(index, TcHandle::ROOT, OUR_HANDLE, attributes);
        self.change(
            RouteNetlinkMessage::NewQueueDiscipline(fq),
            NLM_F_CREATE | NLM_F_REPLACE,
        )
        .await
    }

    pub async fn delete_fq(&self, index: u32) -> io::Result<()> {
        self.change(
            RouteNetlinkMessage::DelQueueDiscipline(message(
                index,
                TcHandle::ROOT,
                OUR_HANDLE,
                Vec::new(),
            )),
            0,
        )
        .await
    }

    pub async fn add_clsact(&self, index: u32) -> io::Result<()> {
        let clsact = message(
            index,
            TcHandle::INGRESS,
            CLSACT_HANDLE,
            vec![TcAttribute::Kind("clsact".into())],
        );
        self.change(
            RouteNetlinkMessage::NewQueueDiscipline(clsact),
            NLM_F_CREATE | NLM_F_EXCL,
        )
        .await
    }

    pub async fn delete_clsact(&self, index: u32) -> io::Result<()> {
        self.change(
            RouteNetlinkMessage::DelQueueDiscipline(message(
                index,
                TcHandle::INGRESS,
                CLSACT_HANDLE,
                Vec::new(),
            )),
            0,
        )
        .await
    }

    pub async fn filters(&self, index: u32, hook: Hook) -> Result<Vec<Filter>> {
        let request = self.0.traffic_filter(index as i32).get();
        let request = if hook == Hook::Ingress {
            request.ingress()
        } else {
            request.egress()
        };
        let filters: Vec<_> = request.execute().try_collect().await?;
        Ok(filters
            .iter()
            .map(|filter| Filter {
                hook,
                kind: kind(filter),
                protocol: u16::from_be(filter.header.info as u16),
                priority: (filter.header.info >> 16) as u16,
                handle: filter.header.handle.into(),
            })
            .collect())
    }

    pub async fn delete_filter(&self, index: u32, filter: &Filter) -> io::Result<()> {
        let kind = vec![TcAttribute::Kind(filter.kind.clone())];
        let mut request = message(index, filter.hook.parent(), filter.handle.into(), kind);
        request.header.info = u32::from(filter.priority) << 16;
        self.change(RouteNetlinkMessage::DelTrafficFilter(request), 0)
            .await
    }
}
