#!/bin/dash
# The guest's first process. The host saves the machine while it waits for a job,
# and every run resumes from there with its own disks.
export PATH=/bin:/busybox
busybox mkdir -p /busybox /dev /proc /sys /run /tmp /out /var
busybox mount -t proc proc /proc
busybox --install -s /busybox
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
exec </dev/null >/dev/console 2>&1
mount -t debugfs debugfs /sys/kernel/debug
mount -t bpf bpf /sys/fs/bpf
ln -s /run /var/run
ln -s dash /bin/sh
ip link set lo up
sh -e /modules/load-base || reboot -f

echo "meshpace-vm: waiting for a job"
until cpio -idu -F /dev/vda 2>/dev/null; do sleep 0.1; done

sh -e /modules/load-extra && sh /job/run
echo 0 >/proc/sys/kernel/printk
cd /out && find . | cpio -o -H newc | dd of=/dev/vdb bs=1M conv=fsync 2>/dev/null
reboot -f
