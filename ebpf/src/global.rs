//! Tables that the programs address directly.
//!
//! A lookup in an array map is a call of a helper, which only 64-bit kernels inline. It also makes
//! LLVM save its registers and read all memory again. A global variable needs neither. The loader
//! makes a map of each `.bss` section, with one entry that holds all its variables.

use core::{arch::asm, cell::UnsafeCell, mem::MaybeUninit};

/// Starts as zeros. `T` must be valid for any bits.
#[repr(transparent)]
pub struct Global<T>(UnsafeCell<MaybeUninit<T>>);

// SAFETY: see `get`.
unsafe impl<T> Sync for Global<T> {}

impl<T> Global<T> {
    pub const fn new() -> Self {
        Self(UnsafeCell::new(MaybeUninit::zeroed()))
    }

    #[inline(always)]
    #[expect(
        clippy::pointers_in_nomem_asm_block,
        reason = "the block is empty, and only hides the address"
    )]
    pub fn get<'a>(&'static self) -> &'a mut T {
        let mut place = self.0.get().cast::<T>();
        // SAFETY: the block is empty. It keeps LLVM from taking a variable that only the daemon
        // writes for a constant. Another CPU may write the same place, as in `tables::entry`.
        unsafe {
            asm!("/* {0} */", inout(reg) place, options(pure, nomem, nostack));
            core::hint::assert_unchecked(!place.is_null());
            &mut *place
        }
    }
}

impl<T, const SLOTS: usize> Global<[T; SLOTS]> {
    /// The mask shows the verifier that the slot exists.
    #[inline(always)]
    pub fn slot<'a>(&'static self, slot: u32) -> &'a mut T {
        const { assert!(SLOTS.is_power_of_two()) };
        let mut slot = slot as usize;
        // SAFETY: the block is empty. LLVM would drop a mask that it knows to be idle.
        unsafe { asm!("/* {0} */", inout(reg) slot, options(pure, nomem, nostack)) };
        &mut self.get()[slot % SLOTS]
    }
}
