#!/bin/busybox sh
# shellcheck shell=dash
# The guest's first process. It mounts the host's folders, then starts each job named on the console.
set -e
/bin/busybox --install -s /bin
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
ln -s /proc/self/fd /dev/fd
mkdir -p /dev/shm /tmp /run /var /etc /root /control /overlay/host /overlay/changes /overlay/work /usr
chmod 1777 /tmp /dev/shm
chmod 755 /root # the host's Python may be under it
ln -s /run /var/run
ln -s usr/lib /lib
ln -s usr/lib64 /lib64
printf '%s\n' root:x:0:0::/root:/bin/sh tvss:x:500:500::/tmp:/bin/sh nobody:x:65534:65534::/tmp:/bin/sh >/etc/passwd
printf '%s\n' root:x:0: tvss:x:500: nogroup:x:65534: >/etc/group
echo 127.0.0.1 localhost >/etc/hosts
printf /firmware >/sys/module/firmware_class/parameters/path
ip link set lo up
while read -r module; do insmod "/modules/$module.ko"; done </modules/boot

share() {
	mkdir -p "$2"
	mount -t 9p -o "trans=virtio,version=9p2000.L,msize=512000,$3" "$1" "$2"
}
share control /control rw
share usr /overlay/host ro,cache=loose
mount -t overlay -o lowerdir=/overlay/host,upperdir=/overlay/changes,workdir=/overlay/work overlay /usr
# shellcheck source=/dev/null
. /control/setup
touch /control/ready

set +e
while read -r job; do
	(
		setsid sh "/control/$job/start" </dev/null >"/control/$job/stdout" 2>"/control/$job/stderr"
		echo $? >"/control/$job/status"
	) &
done
