//go:build unix

package main

import (
	"bytes"
	"fmt"
	"os"
	"syscall"
)

// detach makes a process independent of the terminal.
func detach() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setsid: true} }

// alive reports whether a process has yet to end. One that its parent has not waited for has ended.
func alive(pid int) bool {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid)) // only Linux has it
	return syscall.Kill(pid, 0) == nil && !bytes.Contains(stat, []byte(") Z "))
}
