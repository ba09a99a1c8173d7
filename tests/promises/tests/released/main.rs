//! Everything that 634a48e reads, writes or offers keeps working. Additions break none of this.

mod files;
mod messages;
mod programs;

/// It is enough that this compiles.
#[expect(
    dead_code,
    reason = "each function only uses an item as the release had it"
)]
#[allow(clippy::all, reason = "the signatures are the release's")]
mod items {
    include!("../../634a48e/items.rs.in");
}
