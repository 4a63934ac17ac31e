// Package syscalls holds tests that watch the real binary's system calls through strace,
// and so see whether its settings reach the kernel. They need Linux and the tag interop.
package syscalls
