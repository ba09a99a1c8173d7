//! What a shell and its tools would do. Debian has none for MIPS without a floating-point unit.
#![expect(unsafe_code, reason = "these are system calls")]

use std::{ffi::CString, fs, io, ptr};

#[track_caller]
fn check(result: impl Into<i64>, what: &str) {
    assert!(result.into() >= 0, "{what}: {}", io::Error::last_os_error());
}

/// Mounts the usual file systems, loads `/modules` in order, and sets what OpenWrt sets.
pub fn prepare() {
    for (kind, place) in [("proc", "/proc"), ("sysfs", "/sys"), ("devtmpfs", "/dev")] {
        fs::create_dir_all(place).expect("a folder");
        let [kind, folder] = [kind, place].map(|text| CString::new(text).expect("no zero"));
        let (kind, folder) = (kind.as_ptr(), folder.as_ptr());
        // SAFETY: the strings outlive the call.
        check(
            unsafe { libc::mount(kind, folder, kind, 0, ptr::null()) },
            place,
        );
    }
    for module in (0..).map_while(|index| fs::read(format!("/modules/{index}.ko")).ok()) {
        let (start, length) = (module.as_ptr(), module.len());
        // SAFETY: the kernel only reads the module and the empty options.
        let result = unsafe { libc::syscall(libc::SYS_init_module, start, length, c"".as_ptr()) };
        check(result, "a module");
    }
    fs::write("/proc/sys/net/core/bpf_jit_enable", "1").expect("a JIT compiler");
}

/// Moves this thread to a new network namespace, and returns the thread's number.
pub fn leave_network() -> u32 {
    // SAFETY: neither call takes a pointer.
    unsafe {
        check(libc::unshare(libc::CLONE_NEWNET), "a namespace");
        libc::gettid() as u32
    }
}

pub fn interface_index(name: &str) -> u32 {
    let text = CString::new(name).expect("no zero");
    // SAFETY: the string outlives the call.
    let index = unsafe { libc::if_nametoindex(text.as_ptr()) };
    assert_ne!(index, 0, "there is no {name}");
    index
}

pub fn terminate(process: u32) {
    // SAFETY: it takes no pointer.
    check(
        unsafe { libc::kill(process as i32, libc::SIGTERM) },
        "a signal",
    );
}

/// Ends QEMU, once the console has sent everything.
pub fn reboot() {
    // SAFETY: neither call takes a pointer.
    unsafe {
        libc::tcdrain(1);
        libc::reboot(libc::RB_AUTOBOOT);
    }
}
