//! An array map in the daemon's own address space. A slot then makes no system call for a flow,
//! and copies only the entries that it needs, which batched lookups could not do.

use std::{
    io,
    os::fd::{AsFd, AsRawFd},
    ptr::{self, NonNull},
};

use anyhow::{Context, Result, bail, ensure};
use aya::{Ebpf, Pod, maps::Map};
use nix::libc;

pub struct Mapped<T> {
    entries: NonNull<T>,
    length: usize,
}

#[expect(unsafe_code, reason = "the memory is the kernel's")]
impl<T: Pod> Mapped<T> {
    /// The map must have `BPF_F_MMAPABLE`. It stays in `ebpf`.
    pub fn new(ebpf: &Ebpf, name: &str) -> Result<Self> {
        let Some(Map::Array(map)) = ebpf.map(name) else {
            bail!("no array {name}");
        };
        let (info, size) = (map.info()?, size_of::<T>());
        // The kernel pads each entry to 8 bytes.
        ensure!(info.value_size() as usize == size && size.is_multiple_of(8));
        let length = info.max_entries() as usize;
        let (access, fd) = (
            libc::PROT_READ | libc::PROT_WRITE,
            map.fd().as_fd().as_raw_fd(),
        );
        // SAFETY: the kernel picks the address, so no memory in use is touched.
        let address = unsafe {
            libc::mmap(
                ptr::null_mut(),
                length * size,
                access,
                libc::MAP_SHARED,
                fd,
                0,
            )
        };
        let entries = NonNull::new(address.cast()).filter(|_| address != libc::MAP_FAILED);
        let entries = entries.ok_or_else(io::Error::last_os_error);
        Ok(Self {
            entries: entries.with_context(|| format!("cannot map {name}"))?,
            length,
        })
    }

    pub fn get(&self, index: u32) -> Option<T> {
        // SAFETY: the entry is inside the mapping, and any bits are a valid `T`. A program may be
        // writing it, as it may while the kernel copies it for a lookup.
        let read = || unsafe { self.entries.add(index as usize).read_volatile() };
        ((index as usize) < self.length).then(read)
    }

    pub fn set(&mut self, index: u32, value: T) {
        if (index as usize) < self.length {
            // SAFETY: as in `get`.
            unsafe { self.entries.add(index as usize).write_volatile(value) }
        }
    }
}

impl<T> Drop for Mapped<T> {
    fn drop(&mut self) {
        #[expect(unsafe_code, reason = "the memory is the kernel's")]
        // SAFETY: this is the mapping that `new` made, and no reference into it was handed out.
        unsafe {
            libc::munmap(self.entries.as_ptr().cast(), self.length * size_of::<T>());
        }
    }
}
