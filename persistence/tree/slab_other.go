//go:build !linux

package tree

func adviseHugePages([]byte) {}
