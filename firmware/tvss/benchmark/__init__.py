"""The measurements that need no servers, and so also run on a box. See docs/performance.md."""
