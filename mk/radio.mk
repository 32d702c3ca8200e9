# Tests on the real 802.11 stack, in a VM. See docs/radio.md.
VM_PACKAGES := qemu-system-x86 cpio iw kmod tshark util-linux xz-utils zstd

.PHONY: vm-tools test-radio test-kernel

vm-tools:
	mk/apt-install $(VM_PACKAGES)

test-radio: bytecode vm-tools
	$(BIN)/pytest --numprocesses auto --maxprocesses 2 --dist loadfile -m vm tests/vm

test-kernel: bytecode vm-tools
	mk/apt-install gcc libelf1 make patch
	$(BIN)/pytest -m kernel tests/vm
